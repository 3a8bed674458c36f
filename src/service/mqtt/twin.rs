//! Finds out that another gateway has the same prefix, where the broker does not say so.
//!
//! Debian 12's mosquitto just closes the connection of a client whose session is taken over. So each
//! will carries a mark, and after such a close the gateway looks whose will is retained in `status`.
//! Gateways with client ids of their own do not throw each other off, so those always watch `status`.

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
    /// The last connection ended over the look itself, so the next goes without.
    Barred,
}

impl TwinWatch {
    pub fn new() -> Self {
        Self { own: format!("{:016x}", fastrand::u64(..)), foreign: None, look: Look::NotNeeded }
    }

    /// For one will, or one `online`.
    pub fn new_mark(&self) -> String {
        format!("{}-{:08x}", self.own, fastrand::u32(..))
    }

    /// A connection has ended, or could not be made.
    pub fn disconnected(&mut self, is_unexplained: bool) {
        self.look = match self.look {
            Look::Unanswered => Look::Barred,
            _ if is_unexplained => Look::Due,
            _ => Look::NotNeeded,
        };
    }

    /// Whether a connection that has just been made is to look at `status`.
    pub fn begins_look(&mut self, has_own_client_id: bool) -> bool {
        if self.look == Look::Due || (self.look == Look::NotNeeded && has_own_client_id) {
            self.look = Look::Unanswered;
        }
        self.look == Look::Unanswered
    }

    pub fn look_was_answered(&mut self) {
        self.look = Look::NotNeeded;
    }

    /// Takes a mark from `status`, and tells whether there is a twin. `is_alive` if it came with
    /// an `online` that has only just been sent.
    pub fn sees(&mut self, mark: String, is_alive: bool) -> bool {
        !mark.starts_with(&self.own)
            && (self.foreign.replace(mark.clone()).is_some_and(|last| last != mark) || is_alive)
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
            assert!(!watch.sees(mark, false));
        }
        assert!(watch.sees(other.new_mark(), false));
    }

    #[test]
    fn a_broker_that_closes_over_the_look_gets_a_connection_without_one() {
        let mut watch = TwinWatch::new();
        assert!(!watch.begins_look(false));
        for is_expected in [true, false, true] {
            watch.disconnected(true);
            assert_eq!(watch.begins_look(false), is_expected);
        }
        watch.look_was_answered();
        watch.disconnected(true);
        assert!(watch.begins_look(false));
    }
}
