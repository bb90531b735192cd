//! What a volume is told from outside: the time, the caller, and randomness.

use fsref_spec::{Caller, Timestamp};
use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;

/// The clock, the caller and the source of randomness of a mounted volume.
#[derive(Debug)]
pub struct Context {
    /// The time that changes are stamped with.
    pub now: Timestamp,
    /// Who asks.
    pub caller: Caller,
    pub(crate) entropy: ChaCha20Rng,
    /// The KiB and the passes that deriving a new key takes.
    pub(crate) key_cost: (u32, u32),
}

impl Context {
    /// The kernel at `now`. Identities, salts and nonces are drawn from `seed`, so a seed that
    /// protects real secrets must come from the operating system and be used once.
    pub fn new(now: Timestamp, seed: [u8; 32]) -> Self {
        let key_cost = (argon2::Params::DEFAULT_M_COST, argon2::Params::DEFAULT_T_COST);
        Self { now, caller: Caller::default(), entropy: ChaCha20Rng::from_seed(seed), key_cost }
    }

    /// The kernel at the epoch, for tests and for reading. Its randomness repeats and its keys are
    /// cheap to guess, so what it encrypts is no secret.
    pub fn fixed(seed: u64) -> Self {
        let entropy = ChaCha20Rng::seed_from_u64(seed);
        Self { now: Timestamp::default(), caller: Caller::default(), entropy, key_cost: (8, 1) }
    }
}
