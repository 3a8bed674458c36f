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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_takes_the_wills_of_two_connections_of_another_gateway() {
        let (mut watch, other) = (TwinWatch::new(), TwinWatch::new());
        let old = other.new_mark();
        for mark in [watch.new_mark(), watch.new_mark(), old.clone(), old] {
            assert!(!watch.sees(mark));
        }
        assert!(watch.sees(other.new_mark()));
    }

    #[test]
    fn a_broker_that_closes_over_the_look_gets_a_connection_without_one() {
        let mut watch = TwinWatch::new();
        assert!(!watch.begins_look());
        watch.is_suspicious = true;
        assert!(watch.begins_look());
        assert!(!watch.begins_look());
        assert!(watch.begins_look());
        watch.look_was_answered();
        assert!(watch.begins_look());
    }
}
