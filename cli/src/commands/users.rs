//! `paceline user` and `paceline token`.

use std::io;

use paceline_client::{Client, Method};
use paceline_protocol::{
    Count, CreateWorkerToken, IssuedToken, TokenId, TokenInfo, UserInfo, UserName,
};
use serde::Serialize;
use serde_json::json;

use super::{Format, example};
use crate::print::{self, Table, units};

#[derive(clap::Args)]
pub struct Users {
    #[command(subcommand)]
    action: Option<UserAction>,
}

#[derive(clap::Subcommand)]
enum UserAction {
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
}

#[derive(clap::Args)]
pub struct Tokens {
    #[command(subcommand)]
    action: Option<TokenAction>,
}

#[derive(clap::Subcommand)]
enum TokenAction {
    /// Issue a token for workers, and print it
    #[command(after_help = example("token add cluster-b"))]
    Add {
        /// Says which machines get it
        name: String,
    },
    /// List the valid tokens of users and workers
    #[command(after_help = example("token list"))]
    List,
    /// Revoke a token
    #[command(after_help = example("token revoke ID"))]
    Revoke {
        /// Its id, from `paceline token list`
        id: TokenId,
    },
}

impl Users {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        match self.action.unwrap_or(UserAction::List) {
            UserAction::Add(share) => {
                let mut body = json!(share);
                body["name"] = json!(share.name);
                format.print(&client.post("/api/users", &body).await?, print_token)
            }
            UserAction::Change(share) => {
                let user: UserInfo = client
                    .call(Method::PATCH, &format!("/api/users/{}", share.name), &share)
                    .await?;
                format.print(&user, |user| print_users(std::slice::from_ref(user)))
            }
            UserAction::List => format
                .print(&client.list("/api/users", usize::MAX).await?, |users| {
                    print_users(users)
                }),
            UserAction::Rotate(Name { name }) => format.print(
                &client
                    .post(&format!("/api/users/{name}/rotate_token"), &())
                    .await?,
                print_token,
            ),
            UserAction::Delete(Name { name }) => {
                Ok(client.delete(&format!("/api/users/{name}")).await?)
            }
        }
    }
}

impl Tokens {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        match self.action.unwrap_or(TokenAction::List) {
            TokenAction::Add { name } => format.print(
                &client
                    .post("/api/tokens", &CreateWorkerToken { name })
                    .await?,
                print_token,
            ),
            TokenAction::Revoke { id } => Ok(client.delete(&format!("/api/tokens/{id}")).await?),
            TokenAction::List => format.print(
                &client.list::<TokenInfo>("/api/tokens", usize::MAX).await?,
                |tokens| {
                    let rows = tokens.iter().map(|it| {
                        [
                            it.token_id.to_string(),
                            it.name.clone(),
                            print::name(it.role),
                            units::time(it.created_at),
                        ]
                    });
                    Table::new(["TOKEN", "NAME", "ROLE", "CREATED"], rows).print()
                },
            ),
        }
    }
}

fn print_token(issued: &IssuedToken) -> io::Result<()> {
    print::note(format_args!(
        "the token of {}, which is not shown again:",
        issued.name
    ));
    print::line(&issued.token)
}

fn print_users(users: &[UserInfo]) -> io::Result<()> {
    let rows = users.iter().map(|user| {
        [
            user.name.to_string(),
            user.weight.to_string(),
            units::or_dash(user.max_slots),
            units::or_dash(user.max_queued_jobs),
        ]
    });
    Table::new(["USER", ">WEIGHT", ">MAX SLOTS", ">MAX QUEUED JOBS"], rows).print()
}
