//! Chooses the vector instructions that the kernels run on.

use std::{env, fmt};

use fearless_simd::Level;

/// The environment variable that caps the instruction set.
pub const CAP_VARIABLE: &str = "PACELINE_SIMD";

/// Every name that [`CAP_VARIABLE`] takes, with the width of that set's vectors in bits.
const WIDTHS: [(&str, u32); 5] = [
    ("scalar", 0),
    ("sse2", 128),
    ("neon", 128),
    ("avx2", 256),
    ("avx512", 512),
];

/// An instruction set that this CPU has. A kernel gives the same bits on every one.
#[derive(Clone, Copy, Debug)]
pub struct InstructionSet {
    name: &'static str,
    level: Option<Level>,
}

/// [`CAP_VARIABLE`] names no instruction set.
#[derive(Debug, thiserror::Error)]
#[error("{CAP_VARIABLE} is {0:?}; set it to scalar, sse2, neon, avx2 or avx512, or leave it unset")]
pub struct UnknownCap(String);

impl InstructionSet {
    pub const SCALAR: Self = Self {
        name: "scalar",
        level: None,
    };

    /// All that this CPU has, from [`Self::SCALAR`] to the widest.
    pub fn available() -> Vec<Self> {
        let best = Level::new();
        let levels: &[(_, Option<Level>)] = cfg_select! {
            any(target_arch = "x86", target_arch = "x86_64") => &[
                ("sse2", best.as_sse2().map(Level::Sse2)),
                ("avx2", best.as_avx2().map(Level::Avx2)),
                ("avx512", best.as_avx512().map(Level::Avx512)),
            ],
            target_arch = "aarch64" => &[("neon", best.as_neon().map(Level::Neon))],
            _ => &[],
        };
        let mut sets = vec![Self::SCALAR];
        for &(name, level) in levels {
            if level.is_some() {
                sets.push(Self { name, level });
            }
        }
        sets
    }

    /// The widest that this CPU has and [`CAP_VARIABLE`] allows.
    pub fn chosen() -> Result<Self, UnknownCap> {
        let cap = env::var_os(CAP_VARIABLE).unwrap_or_default();
        Self::capped(&cap.to_string_lossy())
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    /// What to dispatch on; `None` asks for the scalar path.
    pub fn level(self) -> Option<Level> {
        self.level
    }

    /// A cap is a width, so that one setting can serve a fleet of several architectures.
    fn capped(cap: &str) -> Result<Self, UnknownCap> {
        let widest = match cap.trim() {
            "" => Some(u32::MAX),
            name => width(&name.replace('-', "")),
        };
        let widest = widest.ok_or_else(|| UnknownCap(cap.into()))?;
        let allowed = Self::available()
            .into_iter()
            .rfind(|set| width(set.name) <= Some(widest));
        Ok(allowed.unwrap_or(Self::SCALAR))
    }
}

impl fmt::Display for InstructionSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

/// The bits in a vector of the instruction set with this name.
fn width(name: &str) -> Option<u32> {
    WIDTHS
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))
        .map(|&(_, bits)| bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cap_chooses_the_widest_set_within_it() {
        let available = InstructionSet::available();
        for set in &available {
            assert_eq!(InstructionSet::capped(set.name).unwrap().name, set.name);
        }
        for cap in ["", "avx512", " AVX-512 "] {
            assert_eq!(
                InstructionSet::capped(cap).unwrap().name,
                available.last().unwrap().name
            );
        }
    }

    /// The kernels' tests cover whatever is available, so they would pass on scalar code alone.
    #[test]
    #[cfg(target_arch = "aarch64")]
    fn an_arm_processor_uses_neon() {
        let set = InstructionSet::capped("").unwrap();
        assert_eq!(set.name(), "neon");
        assert!(matches!(set.level(), Some(Level::Neon(_))));
    }

    #[test]
    fn an_unknown_cap_is_refused_with_the_choices() {
        let message = InstructionSet::capped("fast").unwrap_err().to_string();
        assert!(
            message.contains("\"fast\"") && message.contains("avx2"),
            "{message}"
        );
    }
}
