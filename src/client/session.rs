//! Reads and writes values through a gateway, in as many pieces as they need.

use pnet_proto::wire::{Body, Instruction, Request, Status, Value, ValueType};

use super::{Client, Problem};
use crate::base::value::LoadBy;
use crate::variables::loading::Loading;
use crate::variables::place::{Place, WRITE_ENABLE};

/// Clearing WriteEnable twice does no harm, so it may be repeated after silence.
pub const LOCK_TRIES: usize = 3;

/// A command's talk with one gateway.
pub struct Session {
    client: Client,
    load_by: LoadBy,
    /// That of the last reply.
    pub status: Option<Status>,
}

/// A value's bytes, which are known to suit its type.
pub struct Reading {
    kind: ValueType,
    pub data: Vec<u8>,
}

/// What has come of work under WriteEnable.
pub struct Unlocked<T> {
    /// That of the work, or the problem with setting WriteEnable.
    pub result: Result<T, Problem>,
    /// The work was not begun.
    pub failed_to_unlock: bool,
    /// Why WriteEnable could not be cleared.
    pub left_open: Option<Problem>,
}

impl Reading {
    pub fn value(&self) -> Value<'_> {
        Value::parse(self.kind, &self.data).unwrap_or(Value::Bytes(&self.data))
    }
}

impl Session {
    pub fn new(client: Client, load_by: LoadBy) -> Self {
        Self { client, load_by, status: None }
    }

    /// Runs a transaction, for which any status but "ok" is a problem.
    pub fn transact(&mut self, route: &[u8], request: Request) -> Result<Body, Problem> {
        let reply = self.client.transact(route, request.to_body()?)?;
        self.status = Some(reply.status());
        if reply.status().is_ok() { Ok(reply) } else { Err(Problem::Status(reply.status())) }
    }

    /// Loads a value that is no record, and checks that its bytes suit its type.
    pub fn read(&mut self, route: &[u8], place: &Place) -> Result<Reading, Problem> {
        let mut loading = Loading::new(*place, self.load_by);
        while let Some((offset, wanted)) = loading.next_load() {
            let reply = self.transact(route, Request::load(place.swno, &wanted).at(offset))?;
            loading.take(reply.info()).map_err(|misfit| Problem::Data(misfit.to_string()))?;
        }
        let data = loading.data;
        Value::parse(place.kind, &data).map_err(|error| Problem::Data(error.to_string()))?;
        Ok(Reading { kind: place.kind, data })
    }

    /// Loads a value as the gateway's polls do, and gives the status and the bytes unchecked. So a
    /// data error still brings its value, unless that is too long for one LOAD.
    pub fn read_unchecked(
        &mut self,
        route: &[u8],
        place: &Place,
    ) -> Result<(Status, Vec<u8>), Problem> {
        if let Some(load) = place.load(self.load_by) {
            let reply = self.client.transact(route, load)?;
            self.status = Some(reply.status());
            return Ok((reply.status(), reply.info().to_vec()));
        }
        match (self.read(route, place), self.status) {
            (Ok(reading), Some(status)) => Ok((status, reading.data)),
            (Err(Problem::Status(_) | Problem::Data(_)), Some(status)) => Ok((status, Vec::new())),
            (Err(problem), _) => Err(problem),
            (Ok(_), None) => Err(Problem::Data("the value has no bytes".into())),
        }
    }

    /// Does `work` between setting the node's WriteEnable and clearing it. It is cleared whenever
    /// it may be set, with up to [`LOCK_TRIES`] tries.
    pub fn unlocked<T>(
        &mut self,
        route: &[u8],
        work: impl FnOnce(&mut Session) -> Result<T, Problem>,
    ) -> Unlocked<T> {
        let unlocking = self.set_write_enable(route, true);
        let failed_to_unlock = unlocking.is_err();
        let may_be_open = unlocking.as_ref().err().is_none_or(Problem::may_have_happened);
        let result = unlocking.and_then(|()| work(self));
        let left_open = if may_be_open { self.lock(route).err() } else { None };
        Unlocked { result, failed_to_unlock, left_open }
    }

    fn lock(&mut self, route: &[u8]) -> Result<(), Problem> {
        for _ in 1..LOCK_TRIES {
            if self.set_write_enable(route, false).is_ok() {
                return Ok(());
            }
        }
        self.set_write_enable(route, false)
    }

    fn set_write_enable(&mut self, route: &[u8], on: bool) -> Result<(), Problem> {
        let data = [on.into()];
        self.transact(route, Request::new(Instruction::Store, WRITE_ENABLE.swno, &data)).map(drop)
    }
}
