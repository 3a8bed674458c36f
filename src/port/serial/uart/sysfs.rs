//! What Linux tells of a serial port in `/sys`. None of it needs the port to be open.

use std::fs;
use std::ops::RangeInclusive;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The major number of `ttyS*`, and their first minor. Those below it are virtual consoles.
const TTY_S: (u32, u32) = (4, 64);
/// The major numbers of pseudo-terminals.
const PSEUDO: RangeInclusive<u32> = 136..=143;

/// The kinds of port that need different handling.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    /// A `ttyS*`: nearly always a 16550 or a relative, under Linux's 8250 driver.
    TtyS,
    /// Arm's UART, as on a Raspberry Pi.
    Pl011,
    Pseudo,
    Other,
}

/// One port's folders.
#[derive(Clone, Debug)]
pub struct Sysfs {
    pub driver: String,
    pub family: Family,
    terminal: PathBuf,
    /// The folder of the chip, to which `driver` is bound.
    chip: Option<PathBuf>,
}

impl Sysfs {
    /// For a path that leads to no serial port, nothing is known.
    pub fn of(device: &Path) -> Self {
        let number = device.metadata().map_or(0, |found| found.rdev());
        let major = libc::major(number);
        let minor = libc::minor(number);
        let terminal = PathBuf::from(format!("/sys/dev/char/{major}:{minor}"));
        if PSEUDO.contains(&major) {
            return Self { driver: "pty".into(), family: Family::Pseudo, terminal, chip: None };
        }
        Self::at(terminal, major == TTY_S.0 && minor >= TTY_S.1)
    }

    /// Reads the folder of a terminal.
    pub(super) fn at(terminal: PathBuf, is_tty_s: bool) -> Self {
        // Since Linux 6.5 the serial core puts two devices of its own between a port and its chip.
        let device = terminal.join("device").canonicalize().unwrap_or_default();
        let (chip, driver) = (device.ancestors().take(3))
            .filter_map(|folder| Some((folder.to_owned(), driver_of(folder)?)))
            .find(|(_, driver)| driver != "port" && driver != "ctrl")
            .unzip();
        let driver = driver.unwrap_or("unknown".into());
        let family = match driver.as_str() {
            "uart-pl011" | "pl011-axi" => Family::Pl011,
            _ if is_tty_s => Family::TtyS,
            _ => Family::Other,
        };
        Self { driver, family, terminal, chip }
    }

    /// Where one of the terminal's attributes is.
    pub fn path(&self, attribute: &str) -> PathBuf {
        self.terminal.join(attribute)
    }

    /// An attribute without its line end, if the port has it.
    pub fn text(&self, attribute: &str) -> Option<String> {
        Some(fs::read_to_string(self.path(attribute)).ok()?.trim().to_owned())
    }

    /// An attribute that is a decimal number.
    pub fn number(&self, attribute: &str) -> Option<u32> {
        self.text(attribute)?.parse().ok()
    }

    /// Whether the chip's folder has an entry. The board's device tree is under `of_node`.
    pub fn chip_has(&self, entry: &str) -> bool {
        self.chip.as_ref().is_some_and(|chip| chip.join(entry).exists())
    }

    /// Whether the kernel prints its messages on the port.
    pub fn is_console(&self) -> bool {
        self.text("console").as_deref() == Some("Y")
    }

    /// Whether the serial core suspends the port when it has been idle for a while.
    pub fn port_sleeps(&self) -> bool {
        driver_of(&self.path("device")).as_deref() == Some("port")
            && self.text("device/power/control").as_deref() == Some("auto")
    }
}

fn driver_of(device: &Path) -> Option<String> {
    Some(fs::read_link(device.join("driver")).ok()?.file_name()?.to_str()?.to_owned())
}
