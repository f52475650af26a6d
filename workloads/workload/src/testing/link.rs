//! A running chunk's link to a job in memory.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use paceline_protocol::{PrintedBatch, UploadId, Upstream};
use parking_lot::Mutex;

use super::host::MemoryHost;
use crate::{
    any_plan::AnyPlan,
    link::{Download, Link},
    report::Report,
};

pub struct MemoryLink {
    pub plan: Arc<dyn AnyPlan>,
    pub host: MemoryHost,
    pub early_reports: Arc<Mutex<Vec<Report>>>,
    pub log: Arc<Mutex<Vec<PrintedBatch>>>,
}

impl Link for MemoryLink {
    fn asset(&self, name: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        let mut bytes = Vec::new();
        self.plan
            .asset(name, request, &self.host, &mut bytes)
            .map_err(io::Error::other)?;
        Ok(Box::new(Cursor::new(bytes)))
    }

    fn download(&self, id: &UploadId) -> io::Result<Download> {
        let content = self.host.open(id)?;
        Ok(Download {
            bytes: content.get_ref().len() as u64,
            content: Box::new(content),
        })
    }

    fn upload(&self, mut file: &File) -> io::Result<UploadId> {
        let mut content = Vec::new();
        file.rewind()?;
        file.read_to_end(&mut content)?;
        Ok(self.host.add_upload(content))
    }

    fn upload_all(&self, paths: &[PathBuf]) -> io::Result<Vec<UploadId>> {
        let upload = |path| self.upload(&File::open(path)?);
        paths.iter().map(upload).collect()
    }

    fn upstream(&self) -> io::Result<Vec<Upstream>> {
        Ok(Vec::new())
    }

    fn report_early(&self, finished: Report, _took: Duration) {
        self.early_reports.lock().push(finished);
    }

    fn log(&self, printed: PrintedBatch) {
        self.log.lock().push(printed);
    }
}
