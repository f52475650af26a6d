//! `paceline token`: issues, lists and revokes tokens.

use std::{io, time::Duration};

use paceline_client::Client;
use paceline_protocol::{
    CreateWorkerToken, IssuedToken, TokenId, TokenInfo, UserName, parse_duration,
};

use super::help::example;
use crate::print::{self, Format, Table, units};

#[derive(clap::Args)]
pub struct TokenArgs {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Issue a token for workers, and print it
    #[command(after_help = example("token add cluster-b"))]
    Add {
        /// Says which machines get it
        name: String,
        /// Let its workers get only these users' jobs, files and variables
        #[arg(long, value_name = "USERS", value_delimiter = ',')]
        users: Option<Vec<UserName>>,
        /// Revoke it after this long, such as 8h or 7d; its workers then leave
        #[arg(long, value_name = "TIME", value_parser = parse_duration)]
        expires_in: Option<Duration>,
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

impl TokenArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        match self.action.unwrap_or(Action::List) {
            Action::Add {
                name,
                users,
                expires_in,
            } => {
                let request = CreateWorkerToken {
                    name,
                    users,
                    expires_in_seconds: expires_in.map(|time| time.as_secs_f64()),
                };
                let issued = client.post("/api/tokens", &request).await?;
                format.print(&issued, print_issued_token)
            }
            Action::List => {
                let tokens = client.list("/api/tokens", usize::MAX).await?;
                format.print(tokens.as_slice(), print_tokens)
            }
            Action::Revoke { id } => Ok(client.delete(&format!("/api/tokens/{id}")).await?),
        }
    }
}

/// Only the token goes to standard output, so that a script can capture it.
pub fn print_issued_token(issued: &IssuedToken) -> io::Result<()> {
    print::note(format_args!(
        "the token of {}, which is not shown again:",
        issued.name
    ));
    print::line(&issued.token)
}

fn print_tokens(tokens: &[TokenInfo]) -> io::Result<()> {
    let rows = tokens.iter().map(|token| {
        let users = token.users.iter().flatten().map(UserName::as_str);
        [
            token.token_id.to_string(),
            token.name.clone(),
            print::variant_name(token.role),
            units::time(token.created_at),
            users.collect::<Vec<_>>().join(","),
            token.expires_at.map(units::time).unwrap_or_default(),
        ]
    });
    Table::new(
        ["TOKEN", "NAME", "ROLE", "CREATED", "BOUND TO", "EXPIRES"],
        rows,
    )
    .print()
}
