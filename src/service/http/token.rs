//! The tokens of `[api]`.

use data_encoding::{BASE64URL_NOPAD, HEXLOWER, HEXLOWER_PERMISSIVE};
use ring::digest::{SHA256, digest};
use ring::rand::{SecureRandom, SystemRandom};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::base::scalar::text;
use crate::router::Scope;
use crate::router::permission::permission;

/// The SHA-256 of a token's text.
pub type Hash = [u8; 32];

pub fn hash_of(token: &[u8]) -> Hash {
    digest(&SHA256, token).as_ref().try_into().unwrap_or_default()
}

/// An entry of `tokens`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `name` and `sha256`")]
pub struct Token {
    #[serde(deserialize_with = "token_name")]
    pub name: String,
    #[serde(deserialize_with = "hash")]
    pub sha256: Hash,
    #[serde(default, deserialize_with = "permission")]
    pub write: Option<Scope>,
}

fn token_name<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    text(input, NewToken::NAME, |name| NewToken::is_name(name).then(|| name.into()))
}

/// What is there instead may be the token itself, so the error does not repeat it.
fn hash<'de, D: Deserializer<'de>>(input: D) -> Result<Hash, D::Error> {
    let bytes = HEXLOWER_PERMISSIVE.decode(String::deserialize(input)?.trim().as_bytes());
    match bytes.ok().and_then(|bytes| Hash::try_from(bytes).ok()) {
        Some(hash) if hash == hash_of(b"") => {
            Err(Error::custom("this is the hash of an empty text; run `pnet-gateway token NAME`"))
        }
        Some(hash) => Ok(hash),
        None => Err(Error::custom(
            "expected the token's SHA-256 in 64 hexadecimal digits; `pnet-gateway token NAME` \
             prints an entry",
        )),
    }
}

/// A token that has just been made.
pub struct NewToken {
    pub text: String,
    /// In hexadecimal.
    pub sha256: String,
}

impl NewToken {
    /// What a token's name has to be.
    pub const NAME: &str = "a name of 1 to 64 characters, with no control characters or token";
    const PREFIX: &str = "pnet_";
    const SECRET_BYTES: usize = 32;

    pub fn is_name(name: &str) -> bool {
        let is_plain = !name.contains(char::is_control) && Self::hide_in(name) == name;
        (1..=64).contains(&name.chars().count()) && is_plain
    }

    /// A text without the tokens in it, for messages that quote what a user has pasted.
    pub fn hide_in(text: &str) -> String {
        let length = BASE64URL_NOPAD.encode_len(Self::SECRET_BYTES);
        // A variable's long name may have the prefix too, but hardly both cases of letters.
        let is_secret = |text: &str| {
            text.contains(char::is_uppercase) && BASE64URL_NOPAD.decode(text.as_bytes()).is_ok()
        };
        let starts = text.match_indices(Self::PREFIX).map(|(at, prefix)| at + prefix.len());
        let mut hidden = String::new();
        let mut copied = 0;
        for start in starts {
            if start >= copied && text.get(start..start + length).is_some_and(is_secret) {
                hidden.extend([&text[copied..start], "(hidden)"]);
                copied = start + length;
            }
        }
        hidden + &text[copied..]
    }

    pub fn generate() -> std::io::Result<Self> {
        let mut secret = [0; Self::SECRET_BYTES];
        let no_randomness = |_| std::io::Error::other("the system gives no random numbers");
        SystemRandom::new().fill(&mut secret).map_err(no_randomness)?;
        let text = Self::PREFIX.to_owned() + &BASE64URL_NOPAD.encode(&secret);
        Ok(Self { sha256: HEXLOWER.encode(&hash_of(text.as_bytes())), text })
    }
}
