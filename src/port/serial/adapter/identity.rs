//! Tells an adapter from other devices without opening it.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use pnet_proto::adapter::PRODUCT;

use crate::port::serial::Driver;

/// What the kernel says that a device is.
#[derive(Clone, Debug, PartialEq)]
pub enum Identity {
    /// With its serial number.
    Adapter(String),
    Other,
    /// The kernel does not tell, as for a pseudo-terminal.
    Unknown,
}

impl Driver {
    /// What a device most likely needs.
    pub fn of(device: &Path) -> Self {
        let is_pseudo = device.canonicalize().is_ok_and(|path| path.starts_with("/dev/pts"));
        if is_pseudo { Self::Virtual } else { Identity::of(device).driver() }
    }
}

impl Identity {
    pub fn of(device: &Path) -> Self {
        match device.metadata().ok().filter(|found| found.file_type().is_char_device()) {
            Some(found) => {
                let major = libc::major(found.rdev());
                let minor = libc::minor(found.rdev());
                Self::described_in(Path::new(&format!("/sys/dev/char/{major}:{minor}")))
            }
            None => Self::Unknown,
        }
    }

    /// The driver for a device that the user has named none for.
    pub fn driver(&self) -> Driver {
        if matches!(self, Self::Adapter(_)) { Driver::Adapter } else { Driver::Uart }
    }

    fn described_in(sysfs: &Path) -> Self {
        // A terminal's device is a USB interface, and that one's parent has the names.
        let name =
            |file| fs::read_to_string(sysfs.join("device/..").join(file)).unwrap_or_default();
        match name("product").trim() {
            PRODUCT => Self::Adapter(name("serial").trim().escape_debug().to_string()),
            _ if sysfs.exists() => Self::Other,
            _ => Self::Unknown,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_adapter_is_known_by_its_product_name_and_another_pico_is_not() {
        let usb = tempfile::tempdir().unwrap();
        let interface = usb.path().join("1-1:1.0");
        let terminal = usb.path().join("ttyACM0");
        assert_eq!(Identity::described_in(&terminal), Identity::Unknown);
        [&interface, &terminal].map(fs::create_dir).into_iter().for_each(Result::unwrap);
        std::os::unix::fs::symlink(interface, terminal.join("device")).unwrap();
        fs::write(usb.path().join("serial"), "E661\x1B\n").unwrap();
        for (product, identity) in [
            ("Pico\n", Identity::Other),
            ("pnet-adapter\n", Identity::Adapter("E661\\u{1b}".into())),
        ] {
            fs::write(usb.path().join("product"), product).unwrap();
            assert_eq!(Identity::described_in(&terminal), identity);
        }
    }
}
