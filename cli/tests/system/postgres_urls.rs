//! A database's URL means to Paceline what it means to `psql`.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::PathBuf,
    process::Command,
};

use paceline_harness::Postgres;
use tempfile::TempDir;

use crate::support::*;

/// Makes certificates in the ways that people do. Those without extensions are of X.509 version 1, unless
/// OpenSSL is 3.2 or later.
const MAKE_CERTIFICATES: &str = r#"
    set -e
    request() { openssl req -new -key "$1.key" -subj "/CN=$2"; }
    sign() { openssl x509 -req -CA "$1.crt" -CAkey "$1.key" -CAcreateserial -out "$2.crt" $3; }
    for name in root stranger middle client; do
        openssl ecparam -name prime256v1 -genkey -noout -out $name.key
    done
    openssl genrsa -out server.key 2048
    chmod 600 *.key
    echo basicConstraints=CA:TRUE > authority
    echo subjectAltName=DNS:db.internal > other-name
    echo subjectAltName=IP:127.0.0.1 > address
    echo extendedKeyUsage=clientAuth > for-clients

    openssl req -x509 -key root.key -subj /CN=root -out root.crt
    openssl req -x509 -key stranger.key -subj /CN=root -out stranger.crt
    openssl req -x509 -key server.key -subj /CN=localhost -out self-signed.crt
    request middle middle | sign root middle "-extfile authority"
    request client paceline | sign root client
    request server localhost | sign root plain
    request server localhost | sign root expired "-days -1"
    for name in other-name address for-clients; do
        request server localhost | sign root $name "-extfile $name"
    done
    request server localhost | sign middle chained
    cat middle.crt >> chained.crt
    request server localhost | sign client forged
    cat client.crt >> forged.crt
"#;

/// A server that holds an installation, and a home folder for its clients.
struct Site {
    postgres: Postgres,
    home: TempDir,
}

impl Site {
    async fn new() -> Self {
        let postgres = Postgres::start().await;
        fleet(&["--database", &postgres.url()]).await;
        let home = tempfile::tempdir().unwrap();
        printed(
            Command::new("sh")
                .args(["-c", MAKE_CERTIFICATES])
                .current_dir(&home),
        );
        fs::create_dir(home.path().join(".postgresql")).unwrap();
        Self { postgres, home }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    /// Restarts the server with this certificate, and this line as its `pg_hba.conf`.
    async fn serve(&mut self, certificate: &str, rule: &str, settings: &[&str]) {
        let read = |name: &str| fs::read_to_string(self.path(name)).unwrap();
        self.postgres
            .add_file("server.crt", &read(&format!("{certificate}.crt")));
        self.postgres.add_file("server.key", &read("server.key"));
        self.postgres.add_file("root.crt", &read("root.crt"));
        self.postgres.add_file("pg_hba.conf", rule);
        self.postgres
            .restart(&[&["ssl=on", "ssl_ca_file=root.crt"], settings].concat())
            .await;
    }

    fn url(&self, query: &str) -> String {
        format!(
            "postgres://paceline@localhost:{}/postgres?{query}",
            self.postgres.port
        )
    }

    /// Checks that both `psql` and Paceline connect, or that neither does. Gives what Paceline said.
    #[track_caller]
    fn check(&self, url: &str, variables: &[(&str, &str)], connects: bool) -> String {
        let run_at_home = |command: &mut Command| {
            command
                .current_dir(&self.home)
                .env("HOME", self.home.path());
            run(command.envs(variables.iter().copied()))
        };
        let psql = run_at_home(Postgres::bare_psql().args(["--command", "SELECT 1", url]));
        assert_eq!(psql.code == 0, connects, "psql {url}: {}", psql.stderr);

        let copy = tempfile::tempdir().unwrap();
        let mut backup = programs().command("paceline");
        let backup = run_at_home(backup.args(["backup", "--database", url]).arg(copy.path()));
        assert_eq!(
            backup.code == 0,
            connects,
            "paceline {url}: {}",
            backup.stderr
        );
        assert!(!backup.stderr.contains("hunter2"), "{}", backup.stderr);
        backup.stderr
    }
}

const ONLY_TLS: &str = "hostssl all all 127.0.0.1/32 trust";

#[tokio::test]
async fn each_kind_of_certificate_is_accepted_or_refused_as_psql_does() {
    let mut site = Site::new().await;
    // Whether the chain holds, and whether the certificate is for localhost too.
    for (certificate, root, has_chain, has_name) in [
        ("plain", "root", true, true),
        ("chained", "root", true, true),
        ("address", "root", true, true),
        ("other-name", "root", true, false),
        ("self-signed", "self-signed", true, true),
        ("self-signed", "root", false, false),
        ("expired", "root", false, false),
        ("for-clients", "root", false, false),
        ("forged", "root", false, false),
    ] {
        site.serve(certificate, ONLY_TLS, &[]).await;
        site.check(&site.url("sslmode=require"), &[], true);
        for (mode, root, connects) in [
            ("require", root, has_chain),
            ("verify-ca", root, has_chain),
            ("verify-full", root, has_name),
            ("verify-ca", "stranger", false),
        ] {
            let url = site.url(&format!("sslmode={mode}&sslrootcert={root}.crt"));
            site.check(&url, &[], connects);
        }
    }

    site.serve("plain", ONLY_TLS, &["ssl_max_protocol_version=TLSv1.2"])
        .await;
    let verified = "sslmode=verify-full&sslrootcert=root.crt";
    site.check(&site.url(verified), &[], true);
    site.check(&site.url(&format!("{verified}&host=127.0.0.1")), &[], false);
    site.check(
        &site.url(&format!("{verified}&host=db.invalid&hostaddr=127.0.0.1")),
        &[],
        false,
    );
    site.check(
        &site.url(&format!("{verified}&hostaddr=127.0.0.1")),
        &[],
        true,
    );
    site.check(&site.url("ssl_min_protocol_version=TLSv1.3"), &[], false);
    site.check(&site.url("sslmode=verify-full"), &[], false);
    fs::copy(site.path("root.crt"), site.path(".postgresql/root.crt")).unwrap();
    site.check(&site.url("sslmode=verify-full"), &[], true);
    site.check(
        &site.url("sslmode=require"),
        &[("PGSSLROOTCERT", "stranger.crt")],
        false,
    );
}

#[tokio::test]
async fn allow_and_prefer_fall_back_and_the_other_modes_do_not() {
    let mut site = Site::new().await;
    let modes = ["disable", "allow", "prefer", "require", "verify-ca"];
    for (rule, ssl, outcomes) in [
        ("hostssl", "ssl=on", [false, true, true, true, true]),
        ("hostnossl", "ssl=on", [true, true, true, false, false]),
        ("host", "ssl=off", [true, true, true, false, false]),
    ] {
        let rule = format!("{rule} all all 127.0.0.1/32 trust");
        site.serve("plain", &rule, &[ssl]).await;
        for (mode, connects) in modes.into_iter().zip(outcomes) {
            let variables = [("PGSSLMODE", mode), ("PGSSLROOTCERT", "root.crt")];
            site.check(&site.url(""), &variables, connects);
        }
    }
}

#[tokio::test]
async fn a_client_certificate_logs_in_if_its_key_is_private() {
    let mut site = Site::new().await;
    site.serve("plain", "hostssl all all 127.0.0.1/32 cert", &[])
        .await;
    site.check(&site.url(""), &[], false);
    site.check(&site.url("sslcert=client.crt&sslkey=client.key"), &[], true);
    let said = site.check(
        &site.url("sslcert=client.crt&sslkey=middle.key"),
        &[],
        false,
    );
    assert_has(said, "not the key of");

    let key = site.path(".postgresql/postgresql.key");
    fs::copy(site.path("client.crt"), key.with_extension("crt")).unwrap();
    fs::copy(site.path("client.key"), &key).unwrap();
    site.check(&site.url(""), &[], true);
    fs::set_permissions(&key, Permissions::from_mode(0o644)).unwrap();
    assert_has(site.check(&site.url(""), &[], false), "chmod 600");
}

#[tokio::test]
async fn a_password_comes_from_the_url_a_variable_or_a_private_file() {
    let mut site = Site::new().await;
    site.postgres
        .sql(r"ALTER ROLE paceline PASSWORD 'hunter2:\@ é'");
    site.serve("plain", "hostssl all all 127.0.0.1/32 scram-sha-256", &[])
        .await;
    let url = site.url("channel_binding=require");
    assert_has(site.check(&url, &[], false), "~/.pgpass");
    site.check(&url, &[("PGPASSWORD", r"hunter2:\@ é")], true);
    let with_password = url.replace('@', ":hunter2%3A%5C%40%20%C3%A9@");
    site.check(&with_password, &[("PGPASSWORD", "wrong")], true);

    let file = site.path(".pgpass");
    let lines = "other:*:*:*:wrong\r\nlocalhost:*:postgres:paceline:hunter2\\:\\\\@ é\r\n";
    fs::write(&file, lines).unwrap();
    fs::set_permissions(&file, Permissions::from_mode(0o644)).unwrap();
    assert_has(site.check(&url, &[], false), "chmod 600");
    fs::set_permissions(&file, Permissions::from_mode(0o600)).unwrap();
    site.check(&url, &[], true);
    site.check(&url, &[("PGPASSWORD", "hunter2")], false);
    fs::rename(&file, site.path("moved")).unwrap();
    site.check(&url, &[("PGPASSFILE", "moved")], true);
    site.check(
        &site.url("passfile=moved"),
        &[("PGPASSFILE", "absent")],
        true,
    );
}

#[tokio::test]
async fn a_unix_socket_is_named_by_the_url_the_variables_or_a_service() {
    let mut site = Site::new().await;
    let sockets = tempfile::tempdir().unwrap();
    fs::set_permissions(&sockets, Permissions::from_mode(0o777)).unwrap();
    let folder = sockets.path().to_str().unwrap();
    let setting = format!("unix_socket_directories={folder},@{folder}");
    site.serve("plain", "local all all trust", &[&setting])
        .await;
    let port = &site.postgres.port.to_string();

    let encoded = folder.replace('/', "%2F");
    for host in [encoded.clone(), format!("%40{encoded}")] {
        let url = format!("postgres://paceline@{host}:{port}/postgres?sslmode=require");
        site.check(&url, &[], true);
    }
    site.check(&site.url(&format!("host={folder}")), &[], true);
    site.check(&site.url(""), &[("PGHOST", folder)], false);
    let variables = [
        ("PGHOST", folder),
        ("PGPORT", port),
        ("PGUSER", "paceline"),
        ("PGDATABASE", "postgres"),
    ];
    site.check("postgres://", &variables, true);
    let service = format!("[jobs]\nhost={folder}\nport={port}\nuser=paceline\n");
    fs::write(site.path(".pg_service.conf"), service).unwrap();
    site.check(
        "postgres:///postgres?service=jobs",
        &[("PGPORT", "1")],
        true,
    );
}
