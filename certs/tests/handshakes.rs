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
fn handshake(
    server: ServerConfig,
    trust: Trust<'_>,
    name: &'static str,
) -> Result<Vec<u8>, rustls::Error> {
    let config = Arc::new(client_config(trust).unwrap());
    let mut client = Connection::from(ClientConnection::new(config, name.try_into().unwrap())?);
    let mut server = Connection::from(ServerConnection::new(Arc::new(server))?);
    while client.is_handshaking() {
        deliver(&mut client, &mut server)?;
        deliver(&mut server, &mut client)?;
    }
    Ok(client.peer_certificates().unwrap()[0].to_vec())
}

/// Passes all that one end has to send to the other.
fn deliver(sender: &mut Connection, receiver: &mut Connection) -> Result<(), rustls::Error> {
    let mut bytes = Vec::new();
    while sender.wants_write() {
        sender.write_tls(&mut bytes).unwrap();
    }
    let mut unread = &bytes[..];
    while !unread.is_empty() {
        receiver.read_tls(&mut unread).unwrap();
        receiver.process_new_packets()?;
    }
    Ok(())
}

fn certs(authority: &Authority) -> Arc<ServerCerts> {
    ServerCerts::new(authority.clone(), vec!["localhost".into()], None).unwrap()
}

#[test]
fn a_fingerprint_accepts_its_own_scheduler_under_any_name_and_no_other() {
    let ours = Authority::generate().unwrap();
    let theirs = Authority::generate().unwrap();
    let pin = ours.fingerprint();
    let our_server = certs(&ours).config().unwrap();
    let their_server = certs(&theirs).config().unwrap();
    assert!(handshake(our_server, Trust::Fingerprint(&pin), "elsewhere.test").is_ok());
    assert!(handshake(their_server, Trust::Fingerprint(&pin), "localhost").is_err());
}

#[test]
fn an_impostor_gains_nothing_by_showing_the_public_authority() {
    let ours = Authority::generate().unwrap();
    let theirs = Authority::generate().unwrap();
    let names = ["localhost".to_owned()];
    let mut forged = theirs.sign_server(&names).unwrap();
    forged.cert[1] = ours.sign_server(&names).unwrap().cert[1].clone();
    let resolver = Arc::new(SingleCertAndKey::from(forged));
    let mut server = certs(&theirs).config().unwrap();
    server.cert_resolver = resolver;
    assert!(handshake(server, Trust::Fingerprint(&ours.fingerprint()), "localhost").is_err());
}

#[test]
fn a_day_old_certificate_is_replaced_without_a_new_configuration() {
    let authority = Authority::generate().unwrap();
    let certs = certs(&authority);
    let pin = authority.fingerprint();
    let config = certs.config().unwrap();
    let shown = || handshake(config.clone(), Trust::Fingerprint(&pin), "localhost").unwrap();
    let first = shown();
    certs.renew(SystemTime::now()).unwrap();
    assert_eq!(shown(), first);
    certs
        .renew(SystemTime::now() + Duration::from_secs(25 * 3600))
        .unwrap();
    assert_ne!(shown(), first);
}

#[test]
fn a_temporary_authority_is_pinned_like_any_other() {
    let ours = Authority::generate_temporary().unwrap();
    let theirs = Authority::generate_temporary().unwrap();
    let pin = ours.fingerprint();
    let connect = |authority| {
        let server = certs(authority).config().unwrap();
        handshake(server, Trust::Fingerprint(&pin), "localhost")
    };
    assert!(connect(&ours).is_ok());
    assert!(connect(&theirs).is_err());
}
