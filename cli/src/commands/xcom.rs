//! `paceline xcom`. Inside a job's command it needs no set-up.

use paceline_client::{Client, Method, escape};
use paceline_program::misuse;
use paceline_protocol::{XcomInfo, decode_text};
use serde_json::Value;

use super::{Format, example};
use crate::print::{self, Table, units};

#[derive(clap::Args)]
pub struct Xcom {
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

impl Xcom {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        // A job's command must not fail because the scheduler is restarting.
        let in_a_job = std::env::var_os("PACELINE_JOB_ID").is_some();
        let client = &if in_a_job {
            client.retrying_for(crate::connection::RETRY_PERIOD)
        } else {
            client.clone()
        };
        let namespace = escape(self.namespace.as_deref().unwrap_or_default());
        let path = |key: &str| format!("/api/xcom/{}?namespace={namespace}", escape(key));
        match self.action {
            Action::Push {
                key,
                mut value,
                ttl_seconds,
            } => {
                if value == "-" {
                    let mut bytes = Vec::new();
                    std::io::copy(&mut std::io::stdin(), &mut bytes)?;
                    value = decode_text(&bytes)
                        .map_err(misuse)?
                        .trim_end_matches(['\r', '\n'])
                        .into();
                }
                let path = format!(
                    "{}&ttl_seconds={}",
                    path(&key),
                    ttl_seconds.map(|ttl| ttl.to_string()).unwrap_or_default()
                );
                let value = serde_json::value::RawValue::from_string(value.clone())
                    .or_else(|_| serde_json::value::to_raw_value(&value))?;
                let info: XcomInfo = client.call(Method::PUT, &path, &value).await?;
                format.print(&info, |_| Ok(()))
            }
            Action::Pull { key } => {
                let value: Box<serde_json::value::RawValue> = client.get(&path(&key)).await?;
                match serde_json::from_str(value.get()) {
                    Ok(Value::String(text)) if !format.json => Ok(print::line(text)?),
                    _ => Ok(print::line(value)?),
                }
            }
            Action::Delete { key } => Ok(client.delete(&path(&key)).await?),
            Action::List => {
                let keys: Vec<XcomInfo> = client
                    .list(&format!("/api/xcom?namespace={namespace}"), usize::MAX)
                    .await?;
                format.print(&keys, |keys| {
                    let rows = keys.iter().map(|it| {
                        [
                            it.key.clone(),
                            it.bytes.to_string(),
                            units::or_dash(it.expires_at.map(units::time)),
                        ]
                    });
                    Table::new(["KEY", ">BYTES", "EXPIRES"], rows).print()
                })
            }
        }
    }
}
