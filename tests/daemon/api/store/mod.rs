//! The store in a running gateway: its routes, its commands, and what it does when things fail.

mod crashes;
mod failures;
mod history;
mod journal;

use std::path::Path;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::*;

fn store_in(directory: &Path) -> String {
    format!("\n[store]\ndirectory = {directory:?}\n")
}

/// Every item under `key`, from all pages. `parameter` is the one that takes `next`.
fn all_pages(api: SocketAddr, route: &str, key: &str, parameter: &str, first: &str) -> Vec<Json> {
    let (mut items, mut next) = (Vec::new(), Some(first.to_owned()));
    while let Some(bookmark) = next {
        let path = format!("/api/v1{route}&{parameter}={bookmark}");
        let mut page = Request::new(api, "GET", &path).token(SCADA).answer().json();
        items.append(page[key].as_array_mut().unwrap_or_else(|| panic!("no {key} at {path}")));
        next = page["next"].as_str().map(Into::into);
    }
    items
}

fn history(api: SocketAddr, name: &str) -> Vec<Json> {
    all_pages(api, &format!("/history?name={name}"), "readings", "from", "0")
}

/// Oldest first.
fn journal(api: SocketAddr, filter: &str) -> Vec<Json> {
    let mut entries = all_pages(api, &format!("/journal?{filter}"), "entries", "to", "4000000000");
    entries.reverse();
    entries
}

/// The fields of each item that are named in `keys`.
fn fields(items: &[Json], keys: &str) -> Json {
    items.iter().map(|item| Json::from_iter(keys.split(' ').map(|key| item[key].clone()))).collect()
}

impl Site {
    /// A site with [`COUNTER`], whose store outlasts its gateway.
    fn with_store() -> (Self, TempDir) {
        let directory = TempDir::new().unwrap();
        (Self::start(&[COUNTER, &store_in(directory.path())].concat()), directory)
    }

    /// Ends its gateway, lets `meanwhile` happen, and starts another.
    fn restart(mut self, signal: Signal, meanwhile: impl FnOnce(&Self)) -> Self {
        self.gateway.process.signal(signal);
        self.gateway.process.exit_status();
        meanwhile(&self);
        let gateway = Gateway::ready(&self.config);
        Self { api: api_address(&gateway), gateway, ..self }
    }

    /// What the device has given for `counter` so far.
    fn counts(&self) -> Vec<u64> {
        let polls = self.device.visits().into_iter().filter(|visit| visit.number == 0x20);
        polls.map(|visit| visit.serial.into()).collect()
    }

    fn wait_for_polls(&self, more: usize) {
        let wanted = self.counts().len() + more;
        eventually(|| (self.counts().len() >= wanted).then_some(()));
    }

    /// Runs a command on its configuration, and gives what that prints.
    #[track_caller]
    fn command(&self, line: &str) -> String {
        let (status, output, errors) =
            command(&format!("{line} --config {}", self.gateway.file().display()));
        assert_eq!(status, 0, "{errors}");
        output
    }
}

fn counts_in(readings: &[Json]) -> Vec<u64> {
    readings.iter().filter_map(|reading| reading["value"].as_u64()).collect()
}
