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
    look: Look,
}

/// Where the look at `status` stands.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Look {
    NotNeeded,
    /// The last connection was closed with no reason.
    Due,
    Unanswered,
}

impl TwinWatch {
    pub fn new() -> Self {
        Self { own: format!("{:016x}", fastrand::u64(..)), foreign: None, look: Look::NotNeeded }
    }

    /// For one connection's will.
    pub fn new_mark(&self) -> String {
        format!("{}-{:08x}", self.own, fastrand::u32(..))
    }

    /// A connection has ended. If that was over the look itself, the next one goes without.
    pub fn disconnected(&mut self, is_unexplained: bool) {
        let is_due = is_unexplained && self.look != Look::Unanswered;
        self.look = if is_due { Look::Due } else { Look::NotNeeded };
    }

    /// Whether a connection that has just been made is to look at `status`.
    pub fn begins_look(&mut self) -> bool {
        if self.look == Look::Due {
            self.look = Look::Unanswered;
        }
        self.look == Look::Unanswered
    }

    pub fn look_was_answered(&mut self) {
        self.look = Look::NotNeeded;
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
        for is_expected in [true, false, true] {
            watch.disconnected(true);
            assert_eq!(watch.begins_look(), is_expected);
        }
        watch.look_was_answered();
        watch.disconnected(true);
        assert!(watch.begins_look());
    }
}
