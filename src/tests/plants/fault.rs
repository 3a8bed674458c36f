//! What goes wrong in a plant, and how often.

/// Something that the promises must survive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    LostDatagram,
    DelayedDatagram,
    /// Follows from delays.
    ReorderedDatagram,
    DoubledRequest,
    /// A copy of a request arrives while its gateway stands still.
    CopyDuringPause,
    /// A request or a reply never comes out of its stream.
    LostStream,
    DelayedStream,
    FlippedBit,
    CutFrame,
    SlowNode,
    SilentNode,
    WaitingNode,
    /// A requester gives up early. A caller cancels, and a host takes a new task number.
    GivingUp,
    PauseInSleep,
    /// The input has been read, and not yet handed to the engine.
    PauseBeforeStep,
    /// The same, just before a slow device's reply comes. Its hold-off may end in the pause.
    PauseBeforeSlowReply,
    PauseAfterStep,
    PauseBetweenOutputs,
    /// Between the two looks at the clock around a job's datagram.
    PauseWhileSending,
    /// A pause holds up the threads of the UARTs too.
    PauseOfWholeProcess,
    /// The thread of one UART is held up briefly, and the engine is not.
    StalledLine,
    UnpluggedPort,
    /// The process dies, and the next starts 3 s later.
    Crash,
    /// The process stops in good order, and the next starts at once.
    Restart,
    /// A reload that changes no port. Like every reload, it changes whose requests are urgent.
    Reload,
    ReopenedPort,
    /// One reload removes a port, and a second adds it again.
    RemovedPort,
    /// A write by name comes again, with its id and its time, up to 8 s later.
    RepeatedId,
    /// A gateway's wall clock steps by up to 16 s, either way.
    ClockStep,
    /// For the ids of writes, ten minutes pass at once.
    AgedIds,
    /// A reload swaps two devices, the routes of their variables, or both.
    SwappedTwins,
}

impl Fault {
    /// Each strikes at one in so many of its chances, in a plant of average luck.
    pub const ODDS: [(Self, u32); 31] = [
        (Self::LostDatagram, 500),
        (Self::DelayedDatagram, 40),
        (Self::ReorderedDatagram, 1),
        (Self::DoubledRequest, 10),
        (Self::CopyDuringPause, 1),
        (Self::LostStream, 1000),
        (Self::DelayedStream, 40),
        (Self::FlippedBit, 800),
        (Self::CutFrame, 800),
        (Self::SlowNode, 400),
        (Self::SilentNode, 600),
        (Self::WaitingNode, 50),
        (Self::GivingUp, 20),
        (Self::PauseInSleep, 150),
        (Self::PauseBeforeStep, 10_000),
        (Self::PauseBeforeSlowReply, 2),
        (Self::PauseAfterStep, 10_000),
        (Self::PauseBetweenOutputs, 15_000),
        (Self::PauseWhileSending, 1000),
        (Self::PauseOfWholeProcess, 2),
        (Self::StalledLine, 2),
        (Self::UnpluggedPort, 100),
        (Self::Crash, 800),
        (Self::Restart, 400),
        (Self::Reload, 50),
        (Self::ReopenedPort, 100),
        (Self::RemovedPort, 200),
        (Self::RepeatedId, 3),
        (Self::ClockStep, 200),
        (Self::AgedIds, 400),
        (Self::SwappedTwins, 4),
    ];
}

/// A way to go past the limits within which the promises hold.
///
/// These are the only faults that an ordinary plant is spared. Each has a test of what it leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breach {
    LongerTimeoutFurtherOn,
    SlowNetwork,
    DoubledReply,
    /// A host gives up early, and keeps its task number.
    GivingUpEarly,
    RequestAfterItsAnswer,
    QuickStartAfterCrash,
    /// A gateway stands still between its last look at the clock and a reply's datagram.
    PauseAsReplyLeaves,
    /// A write by name comes again after its gateway has both restarted and had its clock set back.
    RepeatAfterRestartAndStepBack,
}
