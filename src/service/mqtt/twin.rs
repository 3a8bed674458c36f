//! Finds out that another gateway has the same prefix, where the broker does not say so.
//!
//! Debian 12's mosquitto just closes the connection of a client whose session is taken over. So each
//! will carries a mark, and after such a close the gateway looks whose will is retained in `status`.

#[derive(Debug)]
pub struct TwinWatch {
    /// What this process's marks begin with.
    own: String,
    /// The last mark that was another's. One alone may be from a broker's old database.
    foreign: Option<String>,
    /// The last connection was closed with no reason.
    pub is_suspicious: bool,
    /// A look has not been answered. The broker may have closed the connection over it.
    is_looking: bool,
}

impl TwinWatch {
    pub fn new() -> Self {
        let own = format!("{:016x}", fastrand::u64(..));
        Self { own, foreign: None, is_suspicious: false, is_looking: false }
    }

    /// For one connection's will.
    pub fn new_mark(&self) -> String {
        format!("{}-{:08x}", self.own, fastrand::u32(..))
    }

    /// Whether a connection that has just been made is to look at `status`.
    pub fn begins_look(&mut self) -> bool {
        self.is_looking = self.is_suspicious && !self.is_looking;
        self.is_looking
    }

    pub fn look_was_answered(&mut self) {
        self.is_looking = false;
    }

    /// Takes a mark from `status`, and tells whether there is a twin.
    pub fn sees(&mut self, mark: String) -> bool {
        !mark.starts_with(&self.own)
            && self.foreign.replace(mark.clone()).is_some_and(|last| last != mark)
    }
}
