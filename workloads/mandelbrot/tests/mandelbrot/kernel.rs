//! The kernel gives the plain loop's counts on every instruction set, whichever steps it leaves out.

use std::{cell::Cell, f64::consts::TAU};

use paceline_mandelbrot::{Kernel, MAX_ITERATIONS, View};
use paceline_simd::InstructionSet;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::plain_loop::expected_steps;

/// A point of the plane: its real part, and its imaginary part.
type Point = (f64, f64);

/// The centres of small copies of the set and of bulbs, each with about its size. The last ones are so small that
/// rounding decides whether an orbit stays in them.
const COPIES: [(Point, f64); 8] = [
    ((-1.754877666246693, 0.0), 2e-2),
    ((-0.122561166876654, 0.744861766619744), 1e-1),
    ((-0.156520166833755, 1.032247108922832), 1e-2),
    ((-0.7436423016578859, 0.1318265198125947), 2e-6),
    ((-1.999774048693727, 0.0), 2e-8),
    ((-1.999996470335009, 0.0), 4e-12),
    ((-1.999999117587261, 0.0), 3e-13),
    ((-1.999999779397059, 0.0), 2e-14),
];

/// A few rows through the square around `centre`.
fn view_around(random: &mut StdRng, centre: Point, radius: f64, max_iterations: u32) -> View {
    View {
        width: random.random_range(1..150),
        height: random.random_range(1..8),
        max_iterations,
        x_min: centre.0 - radius,
        x_max: centre.0 + radius,
        y_min: centre.1 - radius,
        y_max: centre.1 + radius,
    }
}

/// Compares this many seeded views with the plain loop.
fn assert_counts_are_plain(views: u64, random_view: impl Fn(&mut StdRng) -> View) {
    for seed in 0..views {
        let view = random_view(&mut StdRng::seed_from_u64(seed));
        let sets = InstructionSet::available();
        let mut kernels: Vec<_> = sets.iter().map(|&set| Kernel::new(set, view)).collect();
        for row in 0..view.height {
            let expected: Vec<u32> = (0..view.width)
                .map(|column| expected_steps(&view, column, row))
                .collect();
            for (set, kernel) in sets.iter().zip(&mut kernels) {
                let counts = kernel.row(row, &|| false).unwrap();
                assert_eq!(counts, expected, "{set}, row {row} of {view:?}");
            }
        }
    }
}

/// The point of the main cardioid's edge that is this share of a turn from its cusp.
fn on_cardioid(turns: f64) -> Point {
    let angle = TAU * turns;
    let x = angle.cos() / 2.0 - (2.0 * angle).cos() / 4.0;
    let y = angle.sin() / 2.0 - (2.0 * angle).sin() / 4.0;
    (x, y)
}

fn on_largest_bulb(turns: f64) -> Point {
    let angle = TAU * turns;
    (angle.cos() / 4.0 - 1.0, angle.sin() / 4.0)
}

#[test]
fn counts_are_plain_at_any_zoom() {
    // The whole set, two valleys, the cusp, the tip where |c| is 2, and a place outside.
    let places = [
        (-0.5, 0.0),
        (-0.7436, 0.1318),
        (-0.1011, 0.9563),
        (0.25, 0.0),
        (-2.0, 0.0),
        (0.0, 2.0),
    ];
    assert_counts_are_plain(500, |random| {
        let centre = places[random.random_range(0..places.len())];
        let radius = 10f64.powi(-random.random_range(-1..15));
        let most_steps = 1 << random.random_range(1..13);
        let max_iterations = random.random_range(1..most_steps);
        view_around(random, centre, radius, max_iterations)
    });
}

/// Just outside an edge, an orbit all but stands still for a long time before it escapes.
#[test]
fn counts_are_plain_on_the_edges_of_the_cardioid_and_the_largest_bulb() {
    assert_counts_are_plain(150, |random| {
        // Smaller bulbs touch the edge at the simple fractions of a turn.
        let turns = if random.random() {
            f64::from(random.random_range(0..12)) / 12.0
        } else {
            random.random()
        };
        let centre = if random.random() {
            on_cardioid(turns)
        } else {
            on_largest_bulb(turns)
        };
        let radius = 10f64.powf(-random.random_range(1.0..10.0));
        view_around(random, centre, radius, 20_000)
    });
}

#[test]
fn counts_are_plain_in_small_copies_of_the_set() {
    assert_counts_are_plain(300, |random| {
        let (centre, size) = COPIES[random.random_range(0..COPIES.len())];
        let radius = size * random.random_range(0.1..2.0);
        let max_iterations = random.random_range(1000..10_000);
        view_around(random, centre, radius, max_iterations)
    });
}

/// A row of 16 points from `left`, at the highest limit.
fn endless_row(left: Point, length: f64) -> View {
    View {
        width: 16,
        height: 1,
        max_iterations: MAX_ITERATIONS as u32,
        x_min: left.0,
        x_max: left.0 + length,
        y_min: left.1 - length,
        y_max: left.1,
    }
}

/// The counts of the first row, or `None` if it is not done after 200 looks at whether to stop.
fn first_row_if_quick(set: InstructionSet, view: View) -> Option<Vec<u32>> {
    let looks = Cell::new(0);
    let is_stopped = || looks.replace(looks.get() + 1) > 200;
    let mut kernel = Kernel::new(set, view);
    kernel.row(0, &is_stopped).map(Vec::from)
}

#[test]
fn vector_code_leaves_out_the_steps_of_points_inside_the_set() {
    let cardioid = ((0.0, 0.0), 0.5);
    for &(centre, size) in COPIES[..6].iter().chain([&cardioid]) {
        let view = endless_row(centre, size / 20.0);
        for set in InstructionSet::available().into_iter().skip(1) {
            let expected = vec![view.max_iterations; view.width as usize];
            let counts = first_row_if_quick(set, view);
            assert_eq!(counts, Some(expected), "{set}, {centre:?}");
        }
    }
}

#[test]
fn a_very_long_row_can_be_stopped() {
    // These orbits never escape, and never settle either.
    let view = endless_row((-1.99, 0.0), 0.1);
    for set in InstructionSet::available() {
        assert_eq!(first_row_if_quick(set, view), None);
    }
}
