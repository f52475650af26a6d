//! A running chunk's link to a job in memory.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek},
    sync::Arc,
    time::Duration,
};

use paceline_protocol::{UploadId, Uploaded, Upstream};
use parking_lot::Mutex;

use super::host::MemoryHost;
use crate::{any_plan::AnyPlan, chunk_run::Link, report::Report};

pub struct MemoryLink {
    pub plan: Arc<dyn AnyPlan>,
    pub host: MemoryHost,
    pub early_reports: Arc<Mutex<Vec<Report>>>,
}

impl Link for MemoryLink {
    fn asset(&self, name: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        let mut bytes = Vec::new();
        self.plan
            .asset(name, request, &self.host, &mut bytes)
            .map_err(io::Error::other)?;
        Ok(Box::new(Cursor::new(bytes)))
    }

    fn download(&self, id: &UploadId) -> io::Result<Box<dyn Read + Send>> {
        Ok(Box::new(self.host.open(id)?))
    }

    fn upload(&self, mut file: &File) -> io::Result<Uploaded> {
        let mut content = Vec::new();
        file.rewind()?;
        let bytes = file.read_to_end(&mut content)? as u64;
        Ok(Uploaded {
            upload_id: self.host.add_upload(content),
            bytes,
            sha256: String::new(),
        })
    }

    fn upstream(&self) -> io::Result<Vec<Upstream>> {
        Ok(Vec::new())
    }

    fn report_early(&self, finished: Report, _took: Duration) {
        self.early_reports.lock().push(finished);
    }
}
