//! What the checker can find: a broken promise, or one that a stated limit excuses.

/// A broken promise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Violation {
    /// Promise 1: an accepted request had no answer by its deadline.
    Unanswered,
    /// Promise 1: an answer that was not owed, or no longer.
    SurplusAnswer,
    /// Promise 2. It may be a reading of another variable.
    WrongAnswer,
    /// Promise 2: a reading was older than `max_age` when its request came.
    StaleReading,
    /// Promise 3.
    RepeatedWrite,
    /// Promise 3.
    WriteAfterDeadline,
    /// Promise 3: a client's older write to a variable left a gateway after its newer one.
    OvertakenWrite,
    /// Promise 3: it was carried out, although its status said otherwise.
    FalseRefusal,
    /// Promise 3: the same, for a request that its caller had cancelled.
    FalseCancellation,
    /// Promise 4.
    Foul,
    /// A variable whose reading has an effect was read, although nobody had asked for it.
    ReadUnasked,
    /// The table of readings had one as good that was older than its limit.
    OldReadingIsGood,
    /// A write of a caller that is no controller took a guarded variable out of its marks.
    BrokenMark,
    /// The marks kept out a controller's write, or one that plainly stays within them.
    NeedlessRefusal,
    /// A request by name landed in another device than its name had meant.
    WrongDevice,
}

/// A limit of the promises. The checker lets nothing pass without counting it as one of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Excuse {
    /// An answer fell due while its gateway stood still, and came as soon as that went on.
    LateAfterPause,
    /// Such an answer never came, and its requester could have taken it for a newer request's.
    WithheldAfterPause,
    /// A host gave up and kept its task number. Such an answer then crossed its next request on
    /// that route, and it was out of step there until it got an answer of its own again.
    CrossedInFlight,
    /// A write left after its deadline, since the gateway stood still between its last look at the
    /// clock and the datagram.
    PauseWhileSending,
    /// The gateway died with the request pending.
    LostInCrash,
    /// The request came after a gateway that was stopping had read its last input.
    UnreadAtStop,
    /// The port by which the request came was unplugged or closed before the answer could leave.
    PortClosed,
    /// A LOAD at an alias on a bus was told to wait, and then refused although it was carried out.
    /// The gateway had lost track of it, and so took its repeat for a new request.
    ForgottenLoad,
    /// An answer was late or lost, since three damaged frames within a second passed for a clash
    /// of masters.
    FalseClash,
    /// A reply was exactly what a damaged frame held that passed P-NET's one-byte check.
    DamagePassedCheck,
    /// A frame met a response that was far too late, and that its sender could not have seen coming.
    LateNode,
    /// A frame broke the rules of access right after a damaged sync or a collision, which leave the
    /// masters in disagreement about the turn.
    DisputedTurn,
    /// Two frames met in the recovery from a silence that their senders had counted differently: one
    /// had cut its last frame short, or both had been connected during it, or had been held up and
    /// missed their first slots.
    DisputedSilence,
}

impl Excuse {
    /// The most that each may cover, of a million transactions.
    pub const BOUNDS: [(Self, u64); 13] = [
        (Self::LateAfterPause, 15_000),
        (Self::WithheldAfterPause, 5_000),
        (Self::CrossedInFlight, 200),
        (Self::PauseWhileSending, 50),
        (Self::LostInCrash, 4_000),
        (Self::UnreadAtStop, 300),
        (Self::PortClosed, 10_000),
        (Self::ForgottenLoad, 20),
        (Self::FalseClash, 50),
        (Self::DamagePassedCheck, 5),
        (Self::LateNode, 100),
        (Self::DisputedTurn, 200),
        (Self::DisputedSilence, 20),
    ];
}
