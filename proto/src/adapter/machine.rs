//! An adapter, but for its hardware: it serves one host at a time, and is silent without one.

use super::session::Session;
use super::{Command, Line, Packet, Report, Usb};
use crate::link::Bits;

/// A command is put off if the link machine has something to do sooner than this.
const COMMAND_TIME: Bits = Bits::new(24);
/// How often an adapter without a host says what it is: ten times a second at the lower rate.
const GREETING_INTERVAL: Bits = Bits::new(7680);

/// All of the firmware's logic. It has a session from a `Configure` until a `Release`, a lost
/// command, or an essential report that does not fit.
#[derive(Debug, Default)]
pub struct Adapter {
    session: Option<Session>,
    next_greeting: Bits,
}

impl Adapter {
    /// Does all that can be done now. Call it again after a character, after a command, and at
    /// the time that it gives. A start bit can wait for one of those.
    pub fn run(&mut self, line: &mut impl Line, usb: &mut impl Usb) -> Bits {
        loop {
            while let Some(heard) = line.hear() {
                if let Some(session) = &mut self.session {
                    session.hear(heard, usb);
                }
            }
            let now = line.now();
            if self.session.as_ref().is_some_and(Session::is_broken) {
                self.session = None;
            }
            let wake = self.session.as_ref().map_or(Bits::NEVER, Session::wake);
            let due = self.session.as_ref().map_or(Bits::NEVER, Session::due);
            if let Some(session) = self.session.as_mut().filter(|_| due <= now) {
                session.poll(now, line, usb);
            } else if let Some(packet) =
                (wake > now + COMMAND_TIME).then(|| usb.command()).flatten()
            {
                self.handle_command(&packet, now, line, usb);
            } else {
                self.greet(now, usb);
                return self.next_greeting.min(due);
            }
        }
    }

    /// Starts or ends a session, or passes the command on to it. A gap in the packets' sequence
    /// ends the session.
    fn handle_command(
        &mut self,
        packet: &Packet<Command>,
        now: Bits,
        line: &mut impl Line,
        usb: &mut impl Usb,
    ) {
        match (&packet.message, &mut self.session) {
            (&Command::Configure { session, settings }, _) => {
                line.restart(settings.baud);
                self.next_greeting = GREETING_INTERVAL;
                self.session.insert(Session::new(session, settings)).announce(usb);
            }
            (Command::Release, _) => self.session = None,
            (command, Some(session)) if packet.follows => session.handle_command(command, now, usb),
            // A job or an answer may be missing, or may have come twice.
            _ => self.session = None,
        }
    }

    /// Reports the adapter's state at intervals, while no host is heard. A host writes nothing to a
    /// device until that has shown itself to be an adapter.
    fn greet(&mut self, now: Bits, usb: &mut impl Usb) {
        if now < self.next_greeting {
            return;
        }
        self.next_greeting = now + GREETING_INTERVAL;
        let session = match &self.session {
            Some(session) if session.has_host(now) => return,
            Some(session) => session.number,
            None => 0,
        };
        if usb.room() > super::session::RESERVED_FOR_ROUTING {
            usb.report(Report::State { session });
        }
    }
}
