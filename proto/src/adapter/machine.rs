//! An adapter, but for its hardware: it serves one host at a time, and is silent without one.

use super::session::Session;
use super::{Command, Line, Packet, Report, Usb};
use crate::link::Bits;

/// A command is put off if the link machine has something to do sooner than this.
const COMMAND_TIME: Bits = Bits::new(24);
/// How often an adapter without a host says what it is: ten times a second at the lower rate.
const GREETING: Bits = Bits::new(7680);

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
            let times = self.session.as_ref().map(|it| (it.wake(), it.due()));
            let (wake, due) = times.unwrap_or((Bits::NEVER, Bits::NEVER));
            if let Some(session) = self.session.as_mut().filter(|_| due <= now) {
                session.poll(now, line, usb);
            } else if let Some(packet) =
                (wake > now + COMMAND_TIME).then(|| usb.command()).flatten()
            {
                self.obey(&packet, now, line, usb);
            } else {
                self.greet(now, usb);
                return self.next_greeting.min(due);
            }
        }
    }

    fn obey(
        &mut self,
        packet: &Packet<Command>,
        now: Bits,
        line: &mut impl Line,
        usb: &mut impl Usb,
    ) {
        match (&packet.message, &mut self.session) {
            (&Command::Configure { session, settings }, _) => {
                line.restart(settings.baud);
                self.next_greeting = GREETING;
                self.session.insert(Session::new(session, settings)).announce(usb);
            }
            (Command::Release, _) => self.session = None,
            (command, Some(session)) if packet.follows => session.obey(command, now, usb),
            // A job or an answer may be missing, or may have come twice.
            _ => self.session = None,
        }
    }

    /// A host writes nothing to a device until that has shown itself to be an adapter.
    fn greet(&mut self, now: Bits, usb: &mut impl Usb) {
        if now < self.next_greeting {
            return;
        }
        self.next_greeting = now + GREETING;
        let session = match &self.session {
            Some(session) if session.has_host(now) => return,
            Some(session) => session.number,
            None => 0,
        };
        if usb.room() > super::session::FOR_THE_ROUTER {
            usb.report(Report::State { session });
        }
    }
}
