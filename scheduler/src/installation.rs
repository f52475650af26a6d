//! What stays the same from one term to the next: the settings, the data folder and the secrets.

use paceline_certs::Authority;
use paceline_engine::JobKey;
use paceline_protocol::{Alert, Role, Time, Token, TokenId, TokenInfo, UserInfo};
use ring::hmac;
use tokio::sync::mpsc;

use crate::{
    DataDir, Settings,
    store::{
        self, Store, Writer, set_meta,
        users::{self, TokenRow},
    },
    term::ADMIN,
    tokens::sha256,
};

const BUILT_IN_ROLES: [Role; 2] = [Role::Admin, Role::Worker];
const CA_CERT: &str = "authority_certificate";
const CA_KEY: &str = "authority_key";
const SIGNING_KEY: &str = "signing_key";
/// Starts the secret of a job's token. The others' secrets are hexadecimal.
const JOB_MARK: &str = "job.";

pub struct Installation {
    pub settings: Settings,
    pub data_dir: DataDir,
    pub secrets: Secrets,
    pub webhook: Option<mpsc::Sender<Alert>>,
}

/// Kept in the store, so that every scheduler of an installation has the same.
pub struct Secrets {
    pub authority: Authority,
    fingerprint: String,
    signing_key: hmac::Key,
}

impl Secrets {
    pub fn load(store: &Store) -> store::Result<Option<Self>> {
        let (Some(cert), Some(key), Some(signing_key)) = (
            store.meta(CA_CERT)?,
            store.meta(CA_KEY)?,
            store.meta(SIGNING_KEY)?,
        ) else {
            return Ok(None);
        };
        Ok(Some(Self::new(
            Authority::from_pem(cert, key).map_err(unusable)?,
            &signing_key,
        )))
    }

    /// Sets a new installation up, in one commit.
    pub fn create(writer: &mut dyn Writer) -> store::Result<Self> {
        let signing_key = random_secret();
        let secrets = Self::new(Authority::generate().map_err(unusable)?, &signing_key);
        let admin = UserInfo {
            name: ADMIN.clone(),
            weight: 1.0,
            max_slots: None,
            max_queued_jobs: None,
            created_at: Time::now(),
        };
        let mut changes = vec![
            set_meta(CA_CERT, secrets.authority.cert_pem()),
            set_meta(CA_KEY, secrets.authority.key_pem()),
            set_meta(SIGNING_KEY, &signing_key),
            users::put(&admin),
        ];
        changes.extend(
            BUILT_IN_ROLES.map(|role| users::insert_token(&secrets.issue_built_in(role).0)),
        );
        writer.commit(&changes)?;
        Ok(secrets)
    }

    pub fn issue(&self, name: &str, role: Role) -> (TokenRow, Token) {
        let token = self.token(&random_secret());
        (row(TokenId::random(), name, role, &token, false), token)
    }

    /// A built-in token follows from its id, so each scheduler can write it into its own data folder.
    pub fn issue_built_in(&self, role: Role) -> (TokenRow, Token) {
        let id = TokenId::random();
        let token = self.built_in_token(&id);
        (
            row(
                id,
                if role == Role::Admin {
                    ADMIN.as_str()
                } else {
                    "workers"
                },
                role,
                &token,
                true,
            ),
            token,
        )
    }

    pub fn built_in_token(&self, id: &TokenId) -> Token {
        self.token(&hex::encode(hmac::sign(
            &self.signing_key,
            format!("token {id}").as_bytes(),
        )))
    }

    /// What a job's code reaches XCom with. It is signed, not stored.
    pub fn job_token(&self, job: JobKey) -> Token {
        let signature = hmac::sign(&self.signing_key, format!("job {}", job.0).as_bytes());
        self.token(&format!("{JOB_MARK}{}.{}", job.0, hex::encode(signature)))
    }

    pub fn job_of(&self, token: &Token) -> Option<JobKey> {
        let (serial, signature) = token.secret().strip_prefix(JOB_MARK)?.split_once('.')?;
        hmac::verify(
            &self.signing_key,
            format!("job {serial}").as_bytes(),
            &hex::decode(signature).ok()?,
        )
        .ok()?;
        serial.parse().ok().map(JobKey)
    }

    fn new(authority: Authority, signing_key: &str) -> Self {
        let signing_key = hmac::Key::new(hmac::HMAC_SHA256, signing_key.as_bytes());
        Self {
            fingerprint: authority.fingerprint(),
            authority,
            signing_key,
        }
    }

    fn token(&self, secret: &str) -> Token {
        Token::new(&self.fingerprint, secret).expect("a fingerprint and a plain secret")
    }
}

impl Installation {
    /// Puts the admin's and the workers' token in the data folder, and gives them.
    pub fn publish_tokens(&self, rows: &[TokenRow]) -> anyhow::Result<[Token; 2]> {
        let [admin, worker] = BUILT_IN_ROLES.map(|role| {
            let row = rows
                .iter()
                .find(|row| row.built_in && row.info.role == role);
            let row = row.ok_or_else(|| anyhow::anyhow!("the store lacks a built-in token"))?;
            let token = self.secrets.built_in_token(&row.info.token_id);
            self.data_dir.write_token(role, &token).map(|()| token)
        });
        Ok([admin?, worker?])
    }
}

fn row(token_id: TokenId, name: &str, role: Role, token: &Token, built_in: bool) -> TokenRow {
    let info = TokenInfo {
        token_id,
        name: name.into(),
        role,
        created_at: Time::now(),
    };
    TokenRow {
        info,
        sha256: sha256(token),
        built_in,
    }
}

fn random_secret() -> String {
    hex::encode(rand::random::<[u8; 32]>())
}

fn unusable(error: paceline_certs::Error) -> store::Error {
    store::Error::Unusable(error.to_string())
}
