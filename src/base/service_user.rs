//! What the package's service may not read, as another user and in its sandbox.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::unistd::{Uid, User};

const NAME: &str = "pnet-gateway";
/// Its configuration, and its unit's `StateDirectory=`.
pub const SERVICE_FILE: &str = "/etc/pnet-gateway/config.toml";
pub const SERVICE_STATE: &str = "/var/lib/pnet-gateway";

/// By `ProtectHome=` and `PrivateTmp=` in its unit.
const HIDDEN: [&str; 4] = ["/home", "/root", "/tmp", "/var/tmp"];

/// The account under which the service runs.
pub struct ServiceUser {
    uid: u32,
    gid: u32,
}

impl ServiceUser {
    /// `None` on a machine without the service.
    pub fn find() -> Option<Self> {
        let user = User::from_name(NAME).ok()??;
        Some(Self { uid: user.uid.as_raw(), gid: user.gid.as_raw() })
    }

    /// Why it cannot read a file that this process can, judged by the file's place and mode.
    pub fn obstacle_to(&self, file: &Path) -> Option<String> {
        let file = file.canonicalize().ok()?;
        hiding(&file).or_else(|| {
            let found = file.metadata().ok()?;
            (!self.may_read(&found)).then(|| handing_over(&file.display().to_string()))
        })
    }

    fn may_read(&self, file: &impl MetadataExt) -> bool {
        let bit = match (file.uid() == self.uid, file.gid() == self.gid) {
            (true, _) => 0o400,
            (false, true) => 0o040,
            (false, false) => 0o004,
        };
        file.mode() & bit != 0
    }
}

fn is_this_process() -> bool {
    ServiceUser::find().is_some_and(|user| user.uid == Uid::effective().as_raw())
}

/// The way out, if the sandbox hides `file` from the service.
pub fn hiding(file: &Path) -> Option<String> {
    let directory = HIDDEN.into_iter().find(|directory| file.starts_with(directory))?;
    Some(format!(
        "the service cannot see your {directory}, so use /etc/{NAME} for a file, and /var/lib/{NAME} for a simulated bus"
    ))
}

fn handing_over(file: &str) -> String {
    format!("give it to the service's user: `sudo chown {NAME} {file}`")
}

/// The way out, if this process is the service and its sandbox hides `file`.
pub fn if_hidden(file: &Path) -> Option<String> {
    hiding(file).filter(|_| is_this_process())
}

/// The way out, when this process cannot read `file`, which the message calls `shown`.
pub fn advice(file: &Path, shown: &str, cause: &io::Error) -> String {
    if_hidden(file).unwrap_or_else(|| match cause.kind() {
        io::ErrorKind::PermissionDenied if is_this_process() => handing_over(shown),
        io::ErrorKind::PermissionDenied => "check its permissions, or use sudo".into(),
        _ => "check the path".into(),
    })
}

/// A file that cannot be read: its name, the cause and the way out.
pub fn unreadable(file: impl AsRef<Path>, cause: &io::Error) -> String {
    let shown = file.as_ref().display().to_string();
    format!("cannot read {shown}: {cause}; {}", advice(file.as_ref(), &shown, cause))
}

#[cfg(test)]
mod tests {
    use std::fs::Permissions;
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_file_is_judged_by_the_one_class_that_the_user_is_in() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let found = |mode| {
            file.as_file().set_permissions(Permissions::from_mode(mode)).unwrap();
            file.as_file().metadata().unwrap()
        };
        let (uid, gid) = (found(0o600).uid(), found(0o600).gid());
        let users = [(uid, gid), (uid + 1, gid), (uid + 1, gid + 1)];
        for (mode, expected) in [
            (0o600, [true, false, false]),
            (0o640, [true, true, false]),
            (0o604, [true, false, true]),
        ] {
            let may = users.map(|(uid, gid)| ServiceUser { uid, gid }.may_read(&found(mode)));
            assert_eq!(may, expected, "{mode:o}");
        }
    }

    #[test]
    fn the_hidden_places_are_those_of_the_unit() {
        let unit = include_str!("../../systemd/pnet-gateway.service");
        for line in ["ProtectHome=yes", "PrivateTmp=yes", &format!("User={NAME}")] {
            assert!(unit.lines().any(|it| it == line), "{line}");
        }
        assert!(hiding(Path::new("/home/tech/tags.csv")).unwrap().contains("your /home"));
        assert_eq!(hiding(Path::new("/homestead/tags.csv")), None);
    }
}
