//! `report`: gathers what somebody needs to help with a gateway, in one archive.

mod archive;
mod capture;
mod parts;
mod program;
mod secrets;

use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{Failure, say};
use parts::Part;

const NOTICE: &str = "It holds your plant's addresses, the names of its devices and variables, and \
                      process values.\nKey files, comments and passwords are left out. Look \
                      through it before you send it.";

const HELP: &str = include_str!("../help/report.txt");

/// Write one archive with all that somebody needs to help you. Sends nothing on the bus
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// Where the archive goes. A file that exists is never overwritten [default: a new
    /// pnet-report-TIME.tar.gz here]
    file: Option<PathBuf>,
    /// The gateway's configuration
    #[arg(short, long, value_name = "FILE", default_value = crate::base::service_user::SERVICE_FILE)]
    config: PathBuf,
    /// Where the gateway serves its status [default: as the configuration says]
    #[arg(long, value_name = "HOST:PORT", value_parser = super::parse::parse_http)]
    http: Option<String>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let now = SystemTime::now();
    let time = humantime::format_rfc3339_seconds(now).to_string();
    let default_name = format!("pnet-report-{}.tar.gz", time.replace(['-', ':'], ""));
    let file = args.file.unwrap_or(default_name.into());
    // This only saves the wait for the parts. It is the writing that never overwrites.
    if file.symlink_metadata().is_ok() {
        return Err(cannot_write(&file, &io::ErrorKind::AlreadyExists.into()));
    }
    let parts = parts::gather(&args.config, args.http);
    let contents = parts.iter().map(Part::summary).collect::<Vec<_>>().join("\n");
    let readme = format!("A report of pnet-gateway, made at {time}.\n\n{contents}\n\n{NOTICE}\n");
    let mut files = vec![("README.txt", readme.as_bytes())];
    for part in &parts {
        if let Ok(content) = &part.content {
            files.push((&part.name, content));
        }
    }
    archive::write(&file, &files, now).map_err(|error| cannot_write(&file, &error))?;
    say(format_args!("Wrote {}:\n{contents}\n\n{NOTICE}", file.display()))
}

fn cannot_write(file: &Path, error: &io::Error) -> Failure {
    let name = file.display();
    Failure::Failed(match error.kind() {
        io::ErrorKind::AlreadyExists => format!("{name} exists; choose another name"),
        _ => format!("cannot write {name}: {error}; choose another place"),
    })
}
