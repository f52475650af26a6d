//! The link of a chunk that has no scheduler: it reaches only the job's plan.

use std::{
    fs::File,
    io::{self, Cursor, Read},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use paceline_protocol::{PrintedBatch, UploadId, Upstream};
use paceline_workload::{AnyPlan, Download, Link, Report};

use crate::host::FileHost;

pub struct PlanLink {
    pub plan: Arc<dyn AnyPlan>,
    pub host: Arc<FileHost>,
}

fn no_scheduler<T>() -> io::Result<T> {
    Err(io::Error::other("this job has no scheduler"))
}

impl Link for PlanLink {
    fn asset(&self, name: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        let mut reply = Vec::new();
        let answered = self.plan.asset(name, request, &*self.host, &mut reply);
        answered.map_err(io::Error::other)?;
        Ok(Box::new(Cursor::new(reply)))
    }

    fn download(&self, _id: &UploadId) -> io::Result<Download> {
        no_scheduler()
    }

    fn upload(&self, _file: &File) -> io::Result<UploadId> {
        no_scheduler()
    }

    fn upload_all(&self, _paths: &[PathBuf]) -> io::Result<Vec<UploadId>> {
        no_scheduler()
    }

    fn upstream(&self) -> io::Result<Vec<Upstream>> {
        Ok(Vec::new())
    }

    fn report_early(&self, _finished: Report, _took: Duration) {
        unreachable!("only users' own code reports early, and that runs on a fleet");
    }

    fn log(&self, _printed: PrintedBatch) {}
}
