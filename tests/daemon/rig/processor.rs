//! More tests run at a time than there are cores. This keeps the few that work hard from starving
//! the few that measure how much gets through.

use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

static PROCESSOR: RwLock<()> = RwLock::new(());

/// For a test that keeps a core busy for seconds. One of those runs at a time.
pub fn take_the_processor() -> RwLockWriteGuard<'static, ()> {
    PROCESSOR.write().unwrap_or_else(PoisonError::into_inner)
}

/// For a test whose gateway must not be kept waiting for a core.
pub fn keep_the_processor_free() -> RwLockReadGuard<'static, ()> {
    PROCESSOR.read().unwrap_or_else(PoisonError::into_inner)
}
