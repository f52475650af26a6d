//! The classes of size and of age.

pub const DAY_SECONDS: i64 = 86_400;
pub const SIZE_CLASSES: usize = 18;
pub const AGE_CLASSES: usize = AGES.len();

/// Each class's label, and its least age in days.
pub const AGES: [(&str, u32); 11] = [
    ("under 1 day", 0),
    ("1 to 7 days", 1),
    ("7 to 30 days", 7),
    ("30 to 90 days", 30),
    ("90 to 180 days", 90),
    ("180 days to 1 year", 180),
    ("1 to 2 years", 365),
    ("2 to 3 years", 730),
    ("3 to 5 years", 1096),
    ("5 to 10 years", 1826),
    ("10 years or more", 3652),
];

/// The index in [`AGES`] for an age. A time in the future is in the first class.
pub fn age_class(seconds: i64) -> usize {
    AGES[1..]
        .iter()
        .filter(|(_, days)| seconds >= i64::from(*days) * DAY_SECONDS)
        .count()
}

/// Empty, under 1 KiB, and then a class for each power of four, to 1 TiB.
pub fn size_class(bytes: u64) -> usize {
    match bytes {
        0 => 0,
        1..1024 => 1,
        _ => (bytes.ilog2() as usize / 2 - 3).min(SIZE_CLASSES - 1),
    }
}

/// The smallest size in a class.
pub fn least_bytes(class: usize) -> u64 {
    if class < 2 {
        class as u64
    } else {
        1 << (2 * class + 6)
    }
}

pub fn size_label(class: usize) -> String {
    let bound = |class| {
        let power = least_bytes(class).ilog2() as usize;
        let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power / 10];
        format!("{} {unit}", 1 << (power % 10))
    };
    match class {
        0 => "empty".into(),
        1 => "under 1 KiB".into(),
        _ if class == SIZE_CLASSES - 1 => format!("{} or more", bound(class)),
        _ => format!("{} to {}", bound(class), bound(class + 1)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_starts_exactly_at_its_bound() {
        for class in 1..SIZE_CLASSES {
            assert_eq!(size_class(least_bytes(class) - 1), class - 1);
            assert_eq!(size_class(least_bytes(class)), class);
        }
        assert_eq!(size_label(size_class(u64::MAX)), "1 TiB or more");
        assert_eq!(size_label(size_class(300_000)), "256 KiB to 1 MiB");
        assert_eq!(
            [-5, DAY_SECONDS - 1, DAY_SECONDS, i64::MAX].map(age_class),
            [0, 0, 1, AGE_CLASSES - 1]
        );
    }
}
