//! `paceline xcom`: values that jobs pass to each other. Inside a job's command it needs no set-up.

use std::io::{self, Read};

use paceline_client::{Client, Method, escape};
use paceline_program::misuse;
use paceline_protocol::{XcomInfo, decode_text};
use serde_json::value::{RawValue, to_raw_value};

use super::help::example;
use crate::{
    connection::RETRY_PERIOD,
    print::{self, Format, Table, units},
};

#[derive(clap::Args)]
pub struct XcomArgs {
    /// [default: `default`, or inside a pipeline's job, that pipeline's id]
    #[arg(long, global = true)]
    namespace: Option<String>,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Set a value
    #[command(after_help = example("xcom push best '{\"loss\": 0.02}' --ttl-seconds 3600"))]
    Push {
        /// Its name
        key: String,
        /// JSON, or else taken as a string; - is standard input
        #[arg(allow_negative_numbers = true)]
        value: String,
        /// The value vanishes after this long
        #[arg(long, value_name = "SECONDS")]
        ttl_seconds: Option<f64>,
    },
    /// Print a value: a string as it is, and anything else as JSON
    #[command(after_help = example("xcom pull best"))]
    Pull {
        /// Its name
        key: String,
    },
    /// Delete a value
    #[command(after_help = example("xcom delete best"))]
    Delete {
        /// Its name
        key: String,
    },
    /// List the keys of a namespace
    #[command(after_help = example("xcom list --namespace PIPELINE"))]
    List,
}

impl XcomArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        // A job's command must not fail because the scheduler is restarting.
        let is_in_a_job = std::env::var_os("PACELINE_JOB_ID").is_some();
        let client = if is_in_a_job {
            &client.retrying_for(RETRY_PERIOD)
        } else {
            client
        };
        let namespace = escape(self.namespace.as_deref().unwrap_or_default());
        let path_of = |key: &str| format!("/api/xcom/{}?namespace={namespace}", escape(key));
        match self.action {
            Action::Push {
                key,
                value,
                ttl_seconds,
            } => {
                let mut path = path_of(&key);
                if let Some(seconds) = ttl_seconds {
                    path += &format!("&ttl_seconds={seconds}");
                }
                let value = parse_value(value)?;
                let info: XcomInfo = client.call(Method::PUT, &path, &value).await?;
                format.print(&info, |_| Ok(()))
            }
            Action::Pull { key } => {
                let value: Box<RawValue> = client.get(&path_of(&key)).await?;
                match serde_json::from_str::<String>(value.get()) {
                    Ok(text) if !format.json => Ok(print::verbatim(&text)?),
                    _ => Ok(print::json_text(value.get())?),
                }
            }
            Action::Delete { key } => Ok(client.delete(&path_of(&key)).await?),
            Action::List => {
                let path = format!("/api/xcom?namespace={namespace}");
                let keys = client.list(&path, usize::MAX).await?;
                format.print(keys.as_slice(), print_keys)
            }
        }
    }
}

/// JSON is kept as it is written, so that a large number loses no digits. Anything else becomes a string.
fn parse_value(argument: String) -> anyhow::Result<Box<RawValue>> {
    let text = if argument == "-" {
        read_stdin()?
    } else {
        argument
    };
    match RawValue::from_string(text.clone()) {
        Ok(json) => Ok(json),
        Err(_) => Ok(to_raw_value(&text)?),
    }
}

/// Reads all of standard input, without its final line ends.
fn read_stdin() -> anyhow::Result<String> {
    let mut bytes = Vec::new();
    io::stdin().read_to_end(&mut bytes)?;
    let text = decode_text(&bytes).map_err(misuse)?;
    Ok(text.trim_end_matches(['\r', '\n']).into())
}

fn print_keys(keys: &[XcomInfo]) -> io::Result<()> {
    let rows = keys.iter().map(|info| {
        [
            info.key.clone(),
            info.bytes.to_string(),
            units::or_dash(info.expires_at.map(units::time)),
        ]
    });
    Table::new(["KEY", ">BYTES", "EXPIRES"], rows).print()
}
