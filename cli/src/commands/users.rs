//! `paceline user`: manages users and their shares of the fleet.

use std::io;

use paceline_client::{Client, Method};
use paceline_protocol::{Count, Size, UserInfo, UserName};
use serde::Serialize;
use serde_json::json;

use super::{help::example, tokens::print_issued_token};
use crate::print::{Format, Table, units};

#[derive(clap::Args)]
pub struct UserArgs {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a user, and print their token
    #[command(after_help = example("user add physics --weight 2 --max-slots 64"))]
    Add(Share),
    /// Change a user's weight or caps
    #[command(after_help = example("user change physics --max-slots 0"))]
    Change(Share),
    /// List users
    #[command(after_help = example("user list"))]
    List,
    /// Print a new token for a user, and revoke the old
    #[command(after_help = example("user rotate physics"))]
    Rotate(Name),
    /// Delete a user, with their token, ended jobs, schedules and XCom values
    #[command(after_help = example("user delete physics"))]
    Delete(Name),
}

#[derive(clap::Args)]
struct Name {
    /// The user's name
    name: UserName,
}

#[derive(clap::Args, Serialize)]
struct Share {
    /// The user's name
    #[serde(skip)]
    name: UserName,
    /// Their share of a busy fleet, relative to the others' [default: 1]
    #[arg(long)]
    weight: Option<f64>,
    /// The most slots that their jobs hold at once; 0 for no cap
    #[arg(long, value_name = "N")]
    max_slots: Option<Count>,
    /// The most jobs that they may have that have not ended; 0 for no cap
    #[arg(long, value_name = "N")]
    max_queued_jobs: Option<Count>,
    /// The most that their uploads and large outputs may hold, such as 50G; 0 for no cap
    #[arg(long, value_name = "SIZE")]
    #[serde(skip_serializing_if = "Option::is_none")]
    max_stored_bytes: Option<Size>,
}

impl UserArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        match self.action.unwrap_or(Action::List) {
            Action::Add(share) => {
                let mut body = json!(share);
                body["name"] = json!(share.name);
                let issued = client.post("/api/users", &body).await?;
                format.print(&issued, print_issued_token)
            }
            Action::Change(share) => {
                let path = format!("/api/users/{}", share.name);
                let user: UserInfo = client.call(Method::PATCH, &path, &share).await?;
                format.print(&user, |user| print_users(std::slice::from_ref(user)))
            }
            Action::List => {
                let users = client.list("/api/users", usize::MAX).await?;
                format.print(users.as_slice(), print_users)
            }
            Action::Rotate(Name { name }) => {
                let path = format!("/api/users/{name}/rotate_token");
                let issued = client.post(&path, &()).await?;
                format.print(&issued, print_issued_token)
            }
            Action::Delete(Name { name }) => {
                Ok(client.delete(&format!("/api/users/{name}")).await?)
            }
        }
    }
}

fn print_users(users: &[UserInfo]) -> io::Result<()> {
    let rows = users.iter().map(|user| {
        [
            user.name.to_string(),
            user.weight.to_string(),
            units::or_dash(user.max_slots),
            units::or_dash(user.max_queued_jobs),
            units::bytes(user.stored_bytes),
            units::or_dash(user.max_stored_bytes.map(units::bytes)),
        ]
    });
    Table::new(
        [
            "USER",
            ">WEIGHT",
            ">MAX SLOTS",
            ">MAX QUEUED JOBS",
            ">STORED",
            ">MAX STORED",
        ],
        rows,
    )
    .print()
}
