//! A volume's external inputs: the time, the caller, and randomness.

use fsref_spec::{Caller, Timestamp};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha20Rng;

/// The clock, the caller and the source of randomness of a mounted volume.
#[derive(Debug)]
pub struct Context {
    /// The time that changes are stamped with.
    pub now: Timestamp,
    /// The identity that operations run as.
    pub caller: Caller,
    pub(crate) entropy: ChaCha20Rng,
    /// The seed for UUIDs, if they do not use the same randomness as salts and nonces.
    identity_seed: Option<[u8; 32]>,
    /// The cost of deriving a new key: memory in KiB, and passes.
    pub(crate) key_cost: (u32, u32),
}

impl Context {
    /// A privileged caller at time `now`. UUIDs, salts and nonces come from `seed`, so a seed that
    /// protects real secrets must come from the operating system and be used once.
    pub fn new(now: Timestamp, seed: [u8; 32]) -> Self {
        let key_cost = (argon2::Params::DEFAULT_M_COST, argon2::Params::DEFAULT_T_COST);
        let entropy = ChaCha20Rng::from_seed(seed);
        Self { now, caller: Caller::default(), entropy, identity_seed: None, key_cost }
    }

    /// A privileged caller, time zero and fixed randomness. For tests and for reading only: its
    /// keys are easy to guess, so the data that it encrypts is not secret.
    pub fn fixed(seed: u64) -> Self {
        let entropy = ChaCha20Rng::seed_from_u64(seed);
        Self { entropy, key_cost: (8, 1), ..Self::new(Timestamp::default(), [0; 32]) }
    }

    /// Makes UUIDs repeat, for reproducible images. Salts and nonces stay as random as they were.
    pub fn with_identities_from(self, seed: [u8; 32]) -> Self {
        Self { identity_seed: Some(seed), ..self }
    }

    /// The random bytes of a new volume's UUID.
    pub(crate) fn identity(&mut self) -> [u8; 16] {
        let mut bytes = [0; 16];
        match self.identity_seed {
            Some(seed) => ChaCha20Rng::from_seed(seed).fill_bytes(&mut bytes),
            None => self.entropy.fill_bytes(&mut bytes),
        }
        bytes
    }

    /// A copy for another volume. It draws other salts and nonces.
    pub(crate) fn fork(&mut self) -> Self {
        let entropy = ChaCha20Rng::from_rng(&mut self.entropy);
        Self { caller: self.caller.clone(), entropy, ..*self }
    }
}
