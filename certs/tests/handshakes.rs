//! Real TLS handshakes, in memory.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use paceline_certs::{Authority, ServerCerts, Trust, client_config};
use rustls::{
    ClientConnection, Connection, ServerConfig, ServerConnection, sign::SingleCertAndKey,
};

/// The certificate that the server showed, if the client accepted it.
fn shake(
    server: ServerConfig,
    trust: Trust<'_>,
    name: &'static str,
) -> Result<Vec<u8>, rustls::Error> {
    let config = Arc::new(client_config(trust).unwrap());
    let client = Connection::from(ClientConnection::new(config, name.try_into().unwrap())?);
    let mut ends = [client, ServerConnection::new(Arc::new(server))?.into()];
    while ends[0].is_handshaking() {
        for (from, to) in [(0, 1), (1, 0)] {
            let mut bytes = Vec::new();
            while ends[from].wants_write() {
                ends[from].write_tls(&mut bytes).unwrap();
            }
            let mut rest = &bytes[..];
            while !rest.is_empty() {
                ends[to].read_tls(&mut rest).unwrap();
                ends[to].process_new_packets()?;
            }
        }
    }
    Ok(ends[0].peer_certificates().unwrap()[0].to_vec())
}

fn certs(authority: &Authority) -> Arc<ServerCerts> {
    ServerCerts::new(authority.clone(), vec!["localhost".into()], None).unwrap()
}

#[test]
fn a_fingerprint_accepts_its_own_scheduler_under_any_name_and_no_other() {
    let (ours, theirs) = (
        Authority::generate().unwrap(),
        Authority::generate().unwrap(),
    );
    let pin = ours.fingerprint();
    assert!(
        shake(
            certs(&ours).config().unwrap(),
            Trust::Fingerprint(&pin),
            "elsewhere.test"
        )
        .is_ok()
    );
    assert!(
        shake(
            certs(&theirs).config().unwrap(),
            Trust::Fingerprint(&pin),
            "localhost"
        )
        .is_err()
    );
}

#[test]
fn an_impostor_gains_nothing_by_showing_the_public_authority() {
    let (ours, theirs) = (
        Authority::generate().unwrap(),
        Authority::generate().unwrap(),
    );
    let names = ["localhost".to_owned()];
    let mut forged = theirs.sign_server(&names).unwrap();
    forged.cert[1] = ours.sign_server(&names).unwrap().cert[1].clone();
    let resolver = Arc::new(SingleCertAndKey::from(forged));
    let mut server = certs(&theirs).config().unwrap();
    server.cert_resolver = resolver;
    assert!(shake(server, Trust::Fingerprint(&ours.fingerprint()), "localhost").is_err());
}

#[test]
fn a_day_old_certificate_is_replaced_without_a_new_configuration() {
    let authority = Authority::generate().unwrap();
    let (certs, pin) = (certs(&authority), authority.fingerprint());
    let config = certs.config().unwrap();
    let shown = || shake(config.clone(), Trust::Fingerprint(&pin), "localhost").unwrap();
    let first = shown();
    certs.renew(SystemTime::now()).unwrap();
    assert_eq!(shown(), first);
    certs
        .renew(SystemTime::now() + Duration::from_secs(25 * 3600))
        .unwrap();
    assert_ne!(shown(), first);
}
