//! `token`: makes a token for the API.

use serde_json::json;

use super::{Failure, say};
use crate::service::http::NewToken;

const HELP: &str = include_str!("help/token.txt");

/// Print a new token for the API, and its entry for the configuration
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// Who will use it. The log gives this name with each write
    #[arg(value_parser = name)]
    name: String,
    /// Make an entry that may not write
    #[arg(long)]
    read_only: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

fn name(text: &str) -> Result<String, String> {
    NewToken::is_name(text).then(|| text.into()).ok_or_else(|| format!("give {}", NewToken::NAME))
}

pub fn run(Args { name, read_only, json }: Args) -> Result<(), Failure> {
    let NewToken { text, sha256 } = NewToken::generate().map_err(Failure::failed)?;
    // A string in JSON is one in TOML too.
    let entry =
        format!("{{ name = {}, sha256 = \"{sha256}\", write = {} }}", json!(name), !read_only);
    if json {
        return say(json!({ "name": name, "token": text, "sha256": sha256, "entry": entry }));
    }
    say(format_args!(
        "The token, which is stored nowhere:\n\n{text}\n\n\
         Its entry for [api], in force after a reload:\n\ntokens = [{entry}]"
    ))
}
