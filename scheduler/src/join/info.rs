//! What a scheduler tells those who want to join it.

use std::net::SocketAddr;

use paceline_protocol::JoinInfo;

use super::programs::find_programs;
use crate::{addresses, installation::Installation};

const SCRIPT: &str = include_str!("start.sh");
/// The line of the script that the list of programs takes the place of.
const PROGRAMS_LINE: &str = "programs=''";

pub fn info(installation: &Installation, address: SocketAddr) -> JoinInfo {
    let settings = &installation.settings;
    let verified_names = match settings.cert {
        // A client such as curl is then shown the operator's certificate.
        Some(_) => Vec::new(),
        None => addresses::certificate_names(address, &settings.hostname),
    };
    let programs = find_programs(settings.worker_programs.as_deref());
    JoinInfo {
        authority: installation.secrets.authority.cert_pem().into(),
        public_url: addresses::public_url(address, &settings.hostname),
        verified_names,
        platforms: programs.into_keys().collect(),
    }
}

/// The script that a join line runs, with the programs that are on offer now.
pub fn script(installation: &Installation) -> String {
    let programs = find_programs(installation.settings.worker_programs.as_deref());
    let entries: Vec<_> = programs
        .iter()
        .map(|(platform, it)| format!("{platform}/{}/{}", it.build_id, it.name))
        .collect();
    SCRIPT.replacen(
        PROGRAMS_LINE,
        &format!("programs='{}'", entries.join(" ")),
        1,
    )
}
