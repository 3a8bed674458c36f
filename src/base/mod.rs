//! What every layer may use, and what knows nothing of routing.

pub mod clock;
pub mod socket;
