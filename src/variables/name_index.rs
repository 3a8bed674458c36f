//! Finds a place in a list by its name, in any letter case, without a second copy of each name.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

#[derive(Debug, Default)]
pub struct NameIndex {
    /// The hash of each name in lower case, and its place.
    places: HashTable<(u64, usize)>,
    hasher: RandomState,
}

impl NameIndex {
    /// `name_at` gives the name at a place.
    pub fn find<'a>(&self, name: &str, name_at: impl Fn(usize) -> &'a str) -> Option<usize> {
        let lower_case = name.to_lowercase();
        let hash = self.hasher.hash_one(&lower_case);
        let is_it = |&(other, place): &(u64, usize)| {
            other == hash && (name_at(place) == name || name_at(place).to_lowercase() == lower_case)
        };
        self.places.find(hash, is_it).map(|&(_, place)| place)
    }

    /// Adds a name that it does not have yet.
    pub fn add(&mut self, name: &str, place: usize) {
        let hash = self.hasher.hash_one(name.to_lowercase());
        self.places.insert_unique(hash, (hash, place), |&(hash, _)| hash);
    }
}

/// It follows from its list, so it is the lists that tell two apart.
impl PartialEq for NameIndex {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
