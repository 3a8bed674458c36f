//! Reads and writes values through a gateway, in as many pieces as they need.

use pnet_proto::wire::{Body, Instruction, MAX_DATA, Request, Status, Value, ValueType};

use super::{Client, Problem};
use crate::base::value::LoadBy;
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
        let data = match (place.kind, place.length.map(usize::from)) {
            (ValueType::String, room) => self.string(route, place, room)?,
            (ValueType::Bytes, Some(length)) => self.pieces(route, place, length)?,
            (kind, _) => self.piece(route, place, 0, kind.size().map_or(MAX_DATA, usize::from))?,
        };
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

    /// Loads a length byte and its characters. `room` is the most characters, where known.
    fn string(
        &mut self,
        route: &[u8],
        place: &Place,
        room: Option<usize>,
    ) -> Result<Vec<u8>, Problem> {
        let start = self.piece(route, place, 0, 1 + room.unwrap_or(0))?;
        let characters = start.first().copied().map_or(0, usize::from);
        match room {
            Some(room) if characters > room => Err(Problem::Data(format!(
                "the string has {characters} characters, but room for only {room}"
            ))),
            _ if characters < start.len() => Ok(start),
            _ => self.pieces(route, place, 1 + characters),
        }
    }

    /// Loads `size` bytes, in as many LOADs as that takes.
    fn pieces(&mut self, route: &[u8], place: &Place, size: usize) -> Result<Vec<u8>, Problem> {
        let mut data = Vec::new();
        while data.len() < size {
            let done = data.len();
            let wanted = MAX_DATA.min(size - data.len());
            let piece = self.piece(route, place, done, wanted)?;
            // Asked by type, the node decides how much it gives.
            if piece.is_empty() || (self.load_by == LoadBy::Length && piece.len() != wanted) {
                let fault = format!("{} byte(s) came where {wanted} were wanted", piece.len());
                return Err(Problem::Data(fault));
            }
            data.extend(piece);
        }
        data.truncate(size);
        Ok(data)
    }

    /// One LOAD of up to `size` bytes, from `distance` into the value.
    fn piece(
        &mut self,
        route: &[u8],
        place: &Place,
        distance: usize,
        size: usize,
    ) -> Result<Vec<u8>, Problem> {
        let wanted = self.load_by.wanted(place.kind, size.min(MAX_DATA) as u8);
        let request = Request::load(place.swno, &wanted).at(place.offset_at(distance));
        Ok(self.transact(route, request)?.info().to_vec())
    }
}
