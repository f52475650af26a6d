//! The colour of a count of steps.

/// The colours at full saturation and value: 255 for each sixth of the circle of hues.
const HUES: u64 = 6 * 255;
/// The counts whose colours are worked out ahead.
const LISTED: u32 = 4096;

/// The colours of one image.
pub struct Palette {
    max_iterations: u32,
    /// The colour of each count up to [`LISTED`].
    listed: Vec<[u8; 3]>,
}

impl Palette {
    pub fn new(max_iterations: u32) -> Self {
        let listed = (0..=max_iterations.min(LISTED))
            .map(|steps| colour(steps, max_iterations))
            .collect();
        Self {
            max_iterations,
            listed,
        }
    }

    /// Writes red, green and blue for each count.
    pub fn paint(&self, counts: &[u32], pixels: &mut [u8]) {
        let (pixels, _) = pixels.as_chunks_mut();
        for (pixel, &steps) in pixels.iter_mut().zip(counts) {
            *pixel = match self.listed.get(steps as usize) {
                Some(&listed) => listed,
                None => colour(steps, self.max_iterations),
            };
        }
    }
}

/// Black at the limit, else the nearest colour to the hue 360° · `steps` / `limit`. It is worked
/// out in whole numbers, so every machine agrees.
fn colour(steps: u32, limit: u32) -> [u8; 3] {
    if steps >= limit {
        return [0; 3];
    }
    let hue = (2 * HUES * u64::from(steps) + u64::from(limit)) / (2 * u64::from(limit)) % HUES;
    let rising = (hue % 255) as u8;
    match hue / 255 {
        0 => [255, rising, 0],
        1 => [255 - rising, 255, 0],
        2 => [0, 255, rising],
        3 => [0, 255 - rising, 255],
        4 => [rising, 0, 255],
        _ => [255, 0, 255 - rising],
    }
}
