//! The files that users write: configurations, sheets, node types and backups.

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use tempfile::TempDir;

use super::assert_printable;
use crate::base::text::decode;
use crate::config::{self, LoadError, Loaded, Source};
use crate::tools::backup::Backup;
use crate::variables::Variable;

const WITH_A_SHEET: &str = "
    [[udp]]\nport = 2\naddress = 41\nlisten = '127.0.0.1:0'
    [[serial]]\nport = 1\naddress = 1\nmasters = 1\ndevice = 'bus'\ndriver = 'virtual'
    [[modbus_client]]\nport = 4\nendpoint = '127.0.0.1:502'
    [[node]]\nname = 'tank'\nroute = '1.57'\ntype = 'pd3221'
    [[variable_file]]\npath = 'sheet.csv'\nport = 4\nprefix = 'a'";

fn save(name: &str, bytes: &[u8]) -> PathBuf {
    static DIRECTORY: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().expect("a directory"));
    let path = DIRECTORY.path().join(name);
    fs::write(&path, bytes).expect("room for a file");
    path
}

fn unless_refused<T>(result: Result<T, LoadError>) -> Option<T> {
    result.inspect_err(|error| error.to_string().lines().for_each(assert_printable)).ok()
}

/// Any file gives settings, a node type or a backup, or an error that is safe to print.
pub fn config(bytes: &[u8]) {
    let Ok(text) = decode(bytes, None) else { return };
    if let Some(Loaded { warnings, .. }) = unless_refused(config::parse("file", &text)) {
        warnings.iter().for_each(|warning| assert_printable(warning));
    }
    unless_refused(config::load_node_type(&save("type.toml", bytes)));
    unless_refused(Backup::parse(&Source::new("backup", &text)));
}

/// The same for a sheet in CSV. A row means the same when it is loaded alone, and its variable
/// takes any bytes from a node.
pub fn sheet(bytes: &[u8]) {
    // A workbook is unpacked by a process of its own.
    if bytes.starts_with(b"PK") || bytes.starts_with(&[0xD0, 0xCF]) {
        return;
    }
    save("sheet.csv", bytes);
    let file = save("gateway.toml", WITH_A_SHEET.as_bytes());
    let Some(Loaded { config, warnings }) = unless_refused(config::load(&file)) else { return };
    warnings.iter().flat_map(|warning| warning.lines()).for_each(assert_printable);
    for variable in config.catalog.variables().iter().take(3) {
        let alone = config::load_only(&file, &[&variable.name]).expect("a part of a good file");
        assert_eq!(
            alone.catalog.find(&variable.name).map(|it| it.variable).as_ref(),
            Ok(&**variable)
        );
        bytes.windows(variable.size().max(1)).take(20).for_each(|raw| show(variable, raw));
    }
}

fn show(variable: &Variable, raw: &[u8]) {
    let Ok(data) = variable.decode(raw) else { return };
    assert_printable(&variable.to_text(&data));
    let _ = variable.parse_json(&variable.to_json(&data)).and_then(|data| variable.store(&data));
}
