//! Small numbers for values that many routes share. A number is reused once its last user lets go.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::paged::Paged;

/// The index is split in `SHARDS`, so that growing one never holds a lock for long.
pub struct Interner<T, const SHARDS: usize> {
    values: Paged<T>,
    users: Vec<u32>,
    free: Vec<u32>,
    index: [HashTable<u32>; SHARDS],
    hasher: RandomState,
    generation: u64,
    /// The number last asked for.
    recent: u32,
}

impl<T: Default, const SHARDS: usize> Default for Interner<T, SHARDS> {
    fn default() -> Self {
        Interner {
            values: Paged::default(),
            users: Vec::new(),
            free: Vec::new(),
            index: std::array::from_fn(|_| HashTable::new()),
            hasher: RandomState::default(),
            generation: 0,
            recent: 0,
        }
    }
}

impl<T: Copy + Default + Eq + Hash, const SHARDS: usize> Interner<T, SHARDS> {
    pub fn values(&self) -> &Paged<T> {
        &self.values
    }

    /// Each value that is in use, with its number of users.
    pub fn in_use(&self) -> impl Iterator<Item = (T, u32)> {
        (0..).zip(&self.users).filter(|(_, users)| **users > 0).map(|(id, &users)| (self.values.get(id), users))
    }

    pub fn len(&self) -> usize {
        self.users.len() - self.free.len()
    }

    /// One more than the highest number ever given.
    pub fn span(&self) -> usize {
        self.users.len()
    }

    /// Changes whenever a number gets a new meaning.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    pub fn find(&self, value: &T) -> Option<u32> {
        let hash = self.hasher.hash_one(value);
        self.index[Self::shard(hash)].find(hash, |&id| self.values.get(id) == *value).copied()
    }

    /// The value's number. A new one must be passed to [`Self::retain`].
    pub fn intern(&mut self, value: &T) -> u32 {
        // Values tend to come again in the order that they first came in, and a guess saves the index's cache misses.
        let is_it = |&id: &u32| self.values.get(id) == *value && self.users.get(id as usize).is_some_and(|&n| n > 0);
        let guess = [self.recent, self.recent + 1].into_iter().find(is_it);
        self.recent = guess.or_else(|| self.find(value)).unwrap_or_else(|| self.insert(value));
        self.recent
    }

    fn insert(&mut self, value: &T) -> u32 {
        let id = self.free.pop().unwrap_or_else(|| {
            self.users.push(0);
            self.users.len() as u32 - 1
        });
        self.values.set(id, *value);
        self.generation += 1;
        let hash = self.hasher.hash_one(value);
        self.index[Self::shard(hash)].insert_unique(hash, id, |&id| self.hasher.hash_one(self.values.get(id)));
        id
    }

    pub fn retain(&mut self, id: u32) {
        self.users[id as usize] += 1;
    }

    pub fn release(&mut self, id: u32) {
        self.users[id as usize] -= 1;
        if self.users[id as usize] == 0 {
            let hash = self.hasher.hash_one(self.values.get(id));
            if let Ok(entry) = self.index[Self::shard(hash)].find_entry(hash, |&other| other == id) {
                entry.remove();
            }
            self.free.push(id);
        }
    }

    /// The hash table itself uses the lowest and the highest bits.
    fn shard(hash: u64) -> usize {
        (hash >> 32) as usize % SHARDS
    }
}
