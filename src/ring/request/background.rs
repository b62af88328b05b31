//! Finishing a put or a get after its reply.

/// Work that goes on in the background once its owner lets go, whether by returning or by being
/// cancelled.
pub struct FinishLater<T> {
    work: Option<T>,
    go_on: fn(T),
}

impl<T> FinishLater<T> {
    pub fn new(work: T, go_on: fn(T)) -> Self {
        FinishLater { work: Some(work), go_on }
    }

    pub fn get(&mut self) -> &mut T {
        self.work.as_mut().expect("it is taken only when dropped")
    }
}

impl<T> Drop for FinishLater<T> {
    fn drop(&mut self) {
        self.work.take().map(self.go_on);
    }
}
