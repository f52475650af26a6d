//! Follows the job of a `paceline run` to its end, and prints or saves all that it gave.

use std::{cell::RefCell, future, path::PathBuf, pin::pin};

use anyhow::bail;
use paceline_client::Client;
use paceline_protocol::{JobId, JobStatus, JobSummary, Status, Time, WaitingFor};

use super::{
    destination::Destination,
    failures, follow,
    logs::LiveLogs,
    walk_products::{WalkProduct, print_paths},
};
use crate::{
    job_flags::{Task, append_result},
    print::{self, Format, Progress, Warnings, units},
    returned::{print_not_returned, returned_file_count},
    sending::{Feed, ItemList},
};

/// A job that has been created, and the flags that say how to show it.
pub struct ForegroundJob<'a> {
    pub client: &'a Client,
    pub id: &'a JobId,
    /// `None` if the scheduler is too old to say.
    pub created_at: Option<Time>,
    pub task: &'a Task,
    /// Sends the job's items, if they are local files.
    pub feed: Option<&'a Feed>,
    /// The list whose items are added to the open job as they are read.
    pub open_list: Option<&'a ItemList>,
    pub warnings: RefCell<Warnings>,
    pub destination: &'a Destination,
    pub format: Format,
    /// Whether the scheduler ends with this command, so that anything not printed or saved is lost.
    pub is_local: bool,
    pub is_quiet: bool,
}

impl ForegroundJob<'_> {
    /// Gives the job's last state, whether or not it has finished.
    pub async fn follow_and_report(&self) -> anyhow::Result<JobStatus> {
        if self.wants_product() {
            self.destination.check_format(self.client, self.id).await?;
        }
        if self.is_command() {
            let status = self.client.job_status(self.id, 0.0).await?;
            self.warnings.borrow_mut().print_new(&status);
        }
        let (status, files_saved) = self.follow().await?;
        self.warnings.borrow_mut().print_new(&status);
        self.save_results(&status).await?;
        self.print_result(&status)?;
        files_saved?;
        if status.job.status == Status::Finished {
            self.walk_product().ensure_complete(&status)?;
        }
        Ok(status)
    }

    fn is_command(&self) -> bool {
        matches!(self.task, Task::Command(_))
    }

    /// Whether the job's output is printed as it comes.
    fn streams_output(&self) -> bool {
        self.is_command()
            && !self.format.json
            && self.destination.output.is_none()
            && self.destination.can_stream()
    }

    /// Whether the flags ask for the job's product, and not only for its result.
    fn wants_product(&self) -> bool {
        let is_chosen = self.destination.format.is_some() || self.destination.table.is_some();
        self.destination.output.is_some() || (is_chosen && !self.format.json)
    }

    /// What must be complete if the job is a walk. One that keeps a listing is run for that listing.
    fn walk_product(&self) -> WalkProduct {
        match WalkProduct::of(self.destination) {
            WalkProduct::Report => WalkProduct::Listing,
            product => product,
        }
    }

    /// Whether the paths in a walk's listing are printed in the place of its report.
    fn prints_paths(&self) -> bool {
        let Task::Walk(walk) = self.task else {
            return false;
        };
        let wants_them_now = walk.has_filters() || (walk.list && self.is_local);
        wants_them_now && !self.wants_product() && !self.format.json
    }

    /// Shows progress until the job ends. For a command it also sends the items, and saves the returned files.
    /// The inner error is for files that could not be saved.
    async fn follow(&self) -> anyhow::Result<(JobStatus, anyhow::Result<()>)> {
        let mut progress = Progress::new(self.is_quiet);
        progress.sending = self.feed.map(|feed| feed.progress.clone());
        if !self.is_command() {
            return Ok((self.wait_and_stream(&progress).await?, Ok(())));
        }
        let Some(folder) = &self.destination.output_dir else {
            return Ok((self.follow_command(&progress).await?, Ok(())));
        };
        let collector = self
            .destination
            .collector(self.client, self.id, folder, &progress);
        let status = self.follow_beside(collector.follow(), &progress).await;
        drop(progress);
        let files_saved = collector.print_report();
        Ok((status?, files_saved))
    }

    /// Follows a command job while `collect` saves its files, and then waits for the last of them.
    async fn follow_beside(
        &self,
        collect: impl Future<Output = anyhow::Result<()>>,
        progress: &Progress,
    ) -> anyhow::Result<JobStatus> {
        let mut collect = pin!(collect);
        let mut job = pin!(self.follow_command(progress));
        tokio::select! {
            status = &mut job => {
                let status = status?;
                follow::files(collect, &status, progress).await?;
                Ok(status)
            }
            collected = &mut collect => {
                collected?;
                job.await
            }
        }
    }

    /// Prints the output and the logs until the job ends.
    async fn follow_command(&self, progress: &Progress) -> anyhow::Result<JobStatus> {
        let mut logs = LiveLogs::new(self.client, self.id);
        let status = tokio::select! {
            status = self.wait_and_stream(progress) => status?,
            error = logs.follow(progress) => return Err(error),
            error = self.send_items() => return Err(error),
        };
        logs.print_new(progress).await?;
        Ok(status)
    }

    /// Returns only if the items cannot be sent, and the job would wait for them for ever.
    async fn send_items(&self) -> anyhow::Error {
        let sent = match (self.feed, self.open_list) {
            (Some(feed), _) => feed.send_to(self.client, self.id).await,
            (None, Some(list)) => self.add_and_close(list).await,
            (None, None) => Ok(()),
        };
        if let Err(error) = sent {
            let status = self.client.job_status(self.id, 0.0).await;
            let has_failed =
                |it: JobStatus| matches!(it.job.status, Status::Failed | Status::Canceled);
            if !status.is_ok_and(has_failed) {
                return error;
            }
        }
        future::pending().await
    }

    async fn add_and_close(&self, list: &ItemList) -> anyhow::Result<()> {
        list.add_to(self.client, self.id, Some(0)).await?;
        self.client.close_job(self.id).await?;
        Ok(())
    }

    fn report_sending(&self, status: &JobStatus) {
        let Some(progress) = self.feed.map(|feed| &feed.progress) else {
            return;
        };
        // A job has no total until it is closed.
        if status.job.items_total.is_none() && progress.added_items() < progress.items {
            print::note(format_args!(
                "the job ended before all {} items had been sent; run it again, which uploads only the rest",
                progress.items
            ));
        } else if !self.is_quiet {
            print::note(progress.summary());
        }
    }

    async fn wait_and_stream(&self, progress: &Progress) -> anyhow::Result<JobStatus> {
        let check = |status: &JobStatus| {
            for warning in self.warnings.borrow_mut().take_new(status) {
                progress.suspend(|| print::note(warning));
            }
            self.check_not_stuck(&status.job)
        };
        let wait = follow::job_with_check(self.client, self.id, self.created_at, progress, check);
        if !self.streams_output() {
            return wait.await;
        }
        let stream = self
            .destination
            .save_until_end(self.client, self.id, progress);
        let (status, ()) = tokio::try_join!(wait, stream)?;
        Ok(status)
    }

    /// With `--local` no other worker will come, so a job that its one worker has given up on cannot go on.
    fn check_not_stuck(&self, job: &JobSummary) -> anyhow::Result<()> {
        // Before the job has started, the worker may simply not have joined yet.
        if self.is_local
            && job.started_at.is_some()
            && job.waiting_for == Some(WaitingFor::Worker)
            && let Some(reason) = &job.waiting_reason
        {
            bail!("{reason}");
        }
        Ok(())
    }

    async fn save_results(&self, status: &JobStatus) -> anyhow::Result<()> {
        let is_complete = is_complete(status);
        // A command that has failed still has the output of its other items.
        let has_product = is_complete || self.is_command();
        if has_product && self.wants_product() && !self.streams_output() {
            self.destination.save(self.client, status).await?;
        }
        match self.task {
            Task::Command(command) => {
                print_not_returned(status);
                self.report_sending(status);
                self.report_failures(status, &command.file_flags()).await?;
                self.save_unseen_output(status).await?;
                self.save_returned_files(status).await?;
            }
            Task::Complexity(flags) if is_complete => {
                if let Some(path) = &flags.results_file {
                    append_result(path, status)?;
                }
            }
            Task::Walk(_) if is_complete && self.prints_paths() => {
                print_paths(self.client, status).await?;
            }
            Task::Walk(walk) if is_complete && walk.has_filters() => {
                self.save_unseen_matches(status).await?;
            }
            _ => {}
        }
        Ok(())
    }

    /// For a walk with a filter that was asked for something else than its listing.
    async fn save_unseen_matches(&self, status: &JobStatus) -> anyhow::Result<()> {
        let product = WalkProduct::of(self.destination);
        if self.wants_product() && matches!(product, WalkProduct::Listing | WalkProduct::Ncdu) {
            return Ok(());
        }
        if self.is_local {
            let path = unused_name("paceline-matches", ".csv");
            let destination = Destination {
                output: Some(path.clone()),
                ..Default::default()
            };
            destination.save(self.client, status).await?;
            print::note(format_args!("the matches are in {}", path.display()));
        } else if !self.is_quiet {
            let id = self.id;
            print::note(format_args!(
                "for the matches: paceline output {id} --format csv"
            ));
        }
        Ok(())
    }

    async fn report_failures(&self, status: &JobStatus, file_flags: &str) -> anyhow::Result<()> {
        let groups = failures::read_groups(self.client, status).await;
        groups.print();
        if !self.is_local {
            print::how_to_finish(status, file_flags);
        } else if !groups.names_every_item() {
            let path = self
                .save_under_new_name(status, "failures", ".jsonl")
                .await?;
            print::note(format_args!("all the failures are in {}", path.display()));
        }
        Ok(())
    }

    /// With `--local --json`, output that is too large for the result would otherwise be lost.
    async fn save_unseen_output(&self, status: &JobStatus) -> anyhow::Result<()> {
        let result = &status.result;
        let was_delivered =
            self.streams_output() || self.wants_product() || !result["output"].is_null();
        let has_output = result["output_bytes"].as_u64().unwrap_or(0) > 0;
        if self.is_local && has_output && !was_delivered {
            let path = self.save_under_new_name(status, "stdout", ".txt").await?;
            print::note(format_args!("the output is in {}", path.display()));
        }
        Ok(())
    }

    /// For a job whose files had no folder to go to while it ran.
    async fn save_returned_files(&self, status: &JobStatus) -> anyhow::Result<()> {
        let count = returned_file_count(status);
        if count == 0 || self.destination.output_dir.is_some() {
            return Ok(());
        }
        if !self.is_local {
            print::note(format_args!(
                "{count} file(s) came back: paceline output {} --output-dir DIR",
                self.id
            ));
            return Ok(());
        }
        let folder = unused_name("paceline-output", "");
        let collector =
            self.destination
                .collector(self.client, self.id, &folder, &Progress::hidden());
        collector.save_all(status).await?;
        collector.print_report()
    }

    async fn save_under_new_name(
        &self,
        status: &JobStatus,
        format: &str,
        extension: &str,
    ) -> anyhow::Result<PathBuf> {
        let path = unused_name(&format!("paceline-{format}"), extension);
        let destination = Destination {
            output: Some(path.clone()),
            format: Some(format.into()),
            ..Default::default()
        };
        destination.save(self.client, status).await?;
        Ok(path)
    }

    fn print_result(&self, status: &JobStatus) -> anyhow::Result<()> {
        let is_finished = status.job.status == Status::Finished;
        let printed_product =
            self.prints_paths() || (self.wants_product() && self.destination.file().is_none());
        if self.format.json {
            print::json(status)?;
        } else if is_complete(status) && !self.is_command() && !printed_product {
            print::result(&status.job.task_type, &status.result)?;
        } else if matches!(self.task, Task::Complexity(_)) {
            print::complexity_notes(&status.result);
        }
        if is_finished && !self.is_quiet {
            print::note(self.summary(status));
        }
        Ok(())
    }

    fn summary(&self, status: &JobStatus) -> String {
        let job = &status.job;
        let mut summary = format!("finished in {}", units::duration(job.elapsed_seconds));
        if let Some(reused @ 1..) = status.result["reused"].as_u64() {
            summary += &format!(
                "; {} of {} items were reused",
                units::count(reused),
                units::count(job.items_done)
            );
        } else if let Some(rate) = job.items_per_second {
            summary += &format!(" at {}/s", units::short(rate));
        }
        if let Some(path) = self.destination.file() {
            summary += &format!("; wrote {}", path.display());
        }
        summary
    }
}

/// Whether the job has done all its work. One that has failed a complexity limit has too.
fn is_complete(status: &JobStatus) -> bool {
    status.job.status == Status::Finished || status.result["limit"].is_object()
}

/// A name in the current folder that nothing has yet, so that no file of the user's is replaced.
pub fn unused_name(stem: &str, extension: &str) -> PathBuf {
    let mut name = PathBuf::from(format!("{stem}{extension}"));
    let mut number = 1;
    while name.symlink_metadata().is_ok() {
        number += 1;
        name = format!("{stem}-{number}{extension}").into();
    }
    name
}
