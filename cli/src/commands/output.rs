//! `paceline output`: a job's product, to a file or to standard output.

use paceline_client::Client;
use paceline_protocol::JobId;
use paceline_usercode::error_at;

use super::{destination::Destination, failures, follow, walk_products::WalkProduct};
use crate::{
    connection::RETRY_PERIOD,
    print::{self, Format, Progress},
    returned::{print_not_returned, result_so_far, returned_file_count},
    short_id,
};

#[derive(clap::Args)]
pub struct OutputArgs {
    /// The job's id
    id: JobId,
    /// Go on printing a command's output, and saving its files, until its job ends
    #[arg(short, long)]
    follow: bool,
    #[command(flatten)]
    destination: Destination,
}

impl OutputArgs {
    pub async fn run(self, client: &Client, _: Format) -> anyhow::Result<()> {
        let destination = &self.destination;
        // The first requests are not repeated, so that a wrong URL is reported at once.
        let id = &short_id::resolve(client, &self.id).await?;
        let mut status = client.job_status(id, 0.0).await?;
        let client = &client.retrying_for(RETRY_PERIOD);
        destination.check_writable()?;
        let progress = Progress::new(destination.output_dir.is_none());
        let mut collector = None;
        if let Some(folder) = &destination.output_dir {
            std::fs::create_dir_all(folder).map_err(|error| error_at(folder, error))?;
            collector = Some(destination.collector(client, id, folder, &progress));
        }
        let save_product = async {
            if self.follow {
                destination.save_until_end(client, id, &progress).await
            } else {
                destination.save(client, &status).await
            }
        };
        let save_files = async {
            let Some(collector) = &collector else {
                return Ok(());
            };
            if self.follow {
                collector.follow().await
            } else {
                let saved = collector.save_all(&status);
                follow::files(saved, &status, &progress).await
            }
        };
        if self.follow {
            tokio::try_join!(save_product, save_files)?;
            status = client.job_status(id, 0.0).await?;
        } else {
            save_product.await?;
            save_files.await?;
            if status.job.task_type == "walk" && !status.job.status.has_ended() {
                // The listing that was saved may have gaps that the first status did not know of.
                let later = client.job_status(id, 0.0).await?;
                status.partial_result = result_so_far(&later).clone();
            }
        }
        drop(progress);

        let printed_the_default = destination.format.is_none() && destination.file().is_none();
        if let Some(collector) = &collector {
            print_not_returned(&status);
            collector.print_report()?;
        } else if printed_the_default && returned_file_count(&status) > 0 {
            print::note("the job also returned files; add --output-dir DIR to get them");
        }

        print::Warnings::default().print_new(&status);
        if !status.job.status.has_ended() {
            print::note(format_args!(
                "the job is {}, so this is only its output so far",
                status.job.status
            ));
        } else if self.follow {
            failures::report(client, &status).await;
            follow::ensure_finished(&status.job)?;
        }
        WalkProduct::of(destination).ensure_complete(&status)
    }
}
