//! An installation's certificate authority and signing key, and the tokens that are made with them.

use std::sync::LazyLock;

use paceline_certs::Authority;
use paceline_engine::JobKey;
use paceline_protocol::{Role, Time, Token, TokenId, TokenInfo, UserInfo, UserName};
use ring::hmac;

use crate::{
    store::{
        self, Store, Writer, set_meta,
        users::{self, TokenRow},
    },
    tokens::sha256,
};

/// The user of the admin token.
pub static ADMIN: LazyLock<UserName> = LazyLock::new(|| "admin".parse().expect("a plain name"));

// The names under which the store keeps the secrets.
const CA_CERT: &str = "authority_certificate";
const CA_KEY: &str = "authority_key";
const SIGNING_KEY: &str = "signing_key";

/// Starts the secret of a job's token. Every other token's secret is hexadecimal.
const JOB_PREFIX: &str = "job.";

/// These are kept in the store, so that every scheduler of an installation has the same.
pub struct Secrets {
    pub authority: Authority,
    /// The authority's fingerprint. Every token carries it, so that its holder can recognise the scheduler.
    fingerprint: String,
    /// Signs the built-in tokens and the jobs' tokens.
    signing_key: hmac::Key,
}

/// A token that is not valid until its row has been stored.
pub struct NewToken {
    pub row: TokenRow,
    pub token: Token,
}

impl Secrets {
    /// Gives `None` if the installation has not been set up.
    pub fn load(store: &Store) -> store::Result<Option<Self>> {
        if store.is_empty()? {
            return Ok(None);
        }
        let Some(cert) = store.meta(CA_CERT)? else {
            return Ok(None);
        };
        let Some(key) = store.meta(CA_KEY)? else {
            return Ok(None);
        };
        let Some(signing_key) = store.meta(SIGNING_KEY)? else {
            return Ok(None);
        };
        let authority = Authority::from_pem(cert, key).map_err(unusable)?;
        Ok(Some(Self::new(authority, &signing_key)))
    }

    /// Refuses a store that has been emptied, or replaced by another installation's, since these were loaded.
    pub fn check_stored(&self, store: &Store) -> store::Result<()> {
        let cause = if store.is_empty()? {
            "the database has been emptied; restore it from a backup"
        } else if store.meta(CA_CERT)?.as_deref() != Some(self.authority.cert_pem()) {
            "the database no longer holds this installation; restore it, or restart the scheduler"
        } else {
            return Ok(());
        };
        Err(store::Error::Unusable(cause.into()))
    }

    /// Sets a new installation up with its secrets, its admin and its built-in tokens, in one commit.
    pub fn create(writer: &mut dyn Writer, is_temporary: bool) -> store::Result<Self> {
        let authority = if is_temporary {
            Authority::generate_temporary()
        } else {
            Authority::generate()
        };
        let signing_key = random_secret();
        let secrets = Self::new(authority.map_err(unusable)?, &signing_key);
        let admin = UserInfo {
            name: ADMIN.clone(),
            weight: 1.0,
            max_slots: None,
            max_queued_jobs: None,
            max_stored_bytes: None,
            stored_bytes: 0,
            created_at: Time::now(),
        };
        writer.commit(&[
            set_meta(CA_CERT, secrets.authority.cert_pem()),
            set_meta(CA_KEY, secrets.authority.key_pem()),
            set_meta(SIGNING_KEY, &signing_key),
            users::put(&admin),
            users::insert_token(&secrets.issue_built_in(Role::Admin).row),
            users::insert_token(&secrets.issue_built_in(Role::Worker).row),
        ])?;
        Ok(secrets)
    }

    /// Makes a token with a random secret.
    pub fn issue(&self, name: &str, role: Role) -> NewToken {
        let token = self.token(&random_secret());
        NewToken::new(TokenId::random(), name, role, token)
    }

    /// Makes the admin's or the workers' token that is kept in the data folder.
    pub fn issue_built_in(&self, role: Role) -> NewToken {
        let name = match role {
            Role::Admin => ADMIN.as_str(),
            _ => "workers",
        };
        let id = TokenId::random();
        let token = self.built_in_token(&id);
        let mut new = NewToken::new(id, name, role, token);
        new.row.built_in = true;
        new
    }

    /// A built-in token follows from its id, so each scheduler can write it into its own data folder.
    pub fn built_in_token(&self, id: &TokenId) -> Token {
        self.token(&self.sign(&format!("token {id}")))
    }

    /// The token with which a job's code reaches XCom. It is signed, not stored.
    pub fn job_token(&self, job: JobKey) -> Token {
        let JobKey(serial) = job;
        let signature = self.sign(&format!("job {serial}"));
        self.token(&format!("{JOB_PREFIX}{serial}.{signature}"))
    }

    /// Gives the job whose token this is, if it is a job's token with a true signature.
    pub fn job_of(&self, token: &Token) -> Option<JobKey> {
        let (serial, signature) = token.secret().strip_prefix(JOB_PREFIX)?.split_once('.')?;
        let signature = hex::decode(signature).ok()?;
        let message = format!("job {serial}");
        hmac::verify(&self.signing_key, message.as_bytes(), &signature).ok()?;
        serial.parse().ok().map(JobKey)
    }

    fn new(authority: Authority, signing_key: &str) -> Self {
        Self {
            fingerprint: authority.fingerprint(),
            authority,
            signing_key: hmac::Key::new(hmac::HMAC_SHA256, signing_key.as_bytes()),
        }
    }

    fn sign(&self, message: &str) -> String {
        hex::encode(hmac::sign(&self.signing_key, message.as_bytes()))
    }

    fn token(&self, secret: &str) -> Token {
        Token::new(&self.fingerprint, secret).expect("a fingerprint and a plain secret")
    }
}

impl NewToken {
    fn new(token_id: TokenId, name: &str, role: Role, token: Token) -> Self {
        let info = TokenInfo {
            token_id,
            name: name.into(),
            role,
            users: None,
            created_at: Time::now(),
            expires_at: None,
        };
        let row = TokenRow {
            info,
            sha256: sha256(&token),
            built_in: false,
        };
        Self { row, token }
    }
}

fn random_secret() -> String {
    hex::encode(rand::random::<[u8; 32]>())
}

fn unusable(error: paceline_certs::Error) -> store::Error {
    store::Error::Unusable(error.to_string())
}
