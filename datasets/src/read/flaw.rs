//! What can be wrong inside a file. Whoever meets it adds the file's name, and the line if there is one.

use crate::ImageShape;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Flaw {
    #[error("it is empty: its shape is {0:?}")]
    Empty(Vec<usize>),
    #[error("it has more than the limit of {0} {1}")]
    TooMany(usize, &'static str),
    #[error("there is not enough memory for it")]
    NoMemory,
    #[error("it is truncated: its header claims shape {0:?}, but only {1} bytes of data follow")]
    Truncated(Vec<usize>, usize),
    #[error("it has {1} bytes of data, more than its header's shape {0:?}")]
    Overlong(Vec<usize>, usize),
    #[error("its values are not integers or floats of up to 64 bits")]
    NotNumbers,
    #[error("in sample {0}, {1}")]
    InSample(usize, Box<Flaw>),
    #[error("shape {0:?} is not that of a list of {1}")]
    NotAList(Vec<usize>, &'static str),
    #[error("label {0} is not a whole number")]
    BrokenLabel(f64),
    #[error("{0} is empty")]
    Blank(&'static str),
    #[error("it has several labels per image, or none; pruw needs one")]
    NotOneLabel,
    #[error("the one-hot columns give several labels or none; pruw needs one")]
    NotOneHot,
    #[error("it is not an IDX file")]
    NotIdx,
    #[error("it is truncated inside its header")]
    CutHeader,
    #[error("it is not an IDX file: {0:#04x} is no IDX type")]
    IdxType(u8),
    #[error("it has no valid .npy header")]
    NotNpy,
    #[error("record arrays are not supported")]
    Records,
    #[error(
        "it holds pickled Python objects, which pruw does not load: save plain arrays, as in `np.savez(file, x=data['x'], y=data['y'])`"
    )]
    Pickled,
    #[error("its header is invalid ({0})")]
    NpyHeader(std::io::Error),
    #[error("its type {0} is not supported: save numbers or strings")]
    NpyType(npyz::TypeStr),
    #[error("it is sparse ARFF: make it dense with Weka's SparseToNonSparse filter")]
    SparseArff,
    #[error("it is ARFF without attributes or without a @data line")]
    HalfArff,
    #[error("`{cell:.40}` is not a number (column {column}); {hint}")]
    WordInColumn { cell: String, column: usize, hint: String },
    #[error("{0} is not a pixel value like the others (column {1}); if it is right, pass --scale")]
    NoPixel(f64, usize),
    #[error("a quote opens here and takes in the rows below: close or remove it")]
    OpenQuote,
    #[error("the row has {0} value(s), but others have {1}")]
    Ragged(usize, usize),
    #[error("{0} is too large for a rating: name the right column with --rating-column")]
    NoRating(f64),
    #[error("`{0:.60}` is not a number")]
    Word(String),
    #[error("{0:e} is not a number that 32 bits hold")]
    Huge(f64),
    #[error("there are {0} images but {1} {2}")]
    Unpaired(usize, usize, &'static str),
    #[error("images have {0} values, but {1} images {2}")]
    OtherSize(usize, String, usize),
    #[error("images are {0}, but {1} images {2}")]
    OtherShape(ImageShape, String, ImageShape),
    #[error("it has {0} features, but the data that it must go with has {1}")]
    OtherFeatures(usize, usize),
    #[error("{0}: if that is right, pass --scale")]
    OtherRange(String),
    #[error("{1} (column {0})")]
    InColumn(usize, Box<Flaw>),
    #[error("it is a row of totals: remove it")]
    Totals,
    #[error(
        "the label `{0}` is not a number like the others: fix it, or accept it as a class by naming the column with --label-column"
    )]
    StrayLabel(String),
    #[error("it is not an object of JSON lines ({0:.200})")]
    NotJson(String),
    #[error("the array is cut off")]
    CutArray,
    #[error("the row has no name")]
    Unnamed,
    #[error("it is unlike the other rows")]
    Unlike,
    #[error("its samples are empty or differ in shape")]
    UnlikeSamples,
    #[error("{0} is too large for a rating: if it is one, name its column with --rating-column")]
    DoubtfulRating(f32),
    #[error(
        "`{0:.60}` is no time that pruw reads: name another column with --time-column, or go by the rows' order with --time-column none"
    )]
    NoTime(String),
    #[error("it begins with `{0:.60}`, but has {1} items: say what a line holds with --layout")]
    OtherCount(String, usize),
    #[error("`{0:.60}` is unlike the other ids: remove the line")]
    StrayId(String),
}
