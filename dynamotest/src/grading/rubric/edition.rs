//! The two forms of the assignment.

use crate::script::{Action, Call, Context, Script, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edition {
    /// That of our handout.
    Ours,
    /// The one in Go that ours comes from. Its Put returns no clock, and does not say whether it was
    /// stale. Its handout also lets a node pass over any peer that answers with an error.
    Original,
}

impl Edition {
    /// The get with which a client of this assignment would learn the clock of this step's put.
    pub fn read_back(self, step: &Step) -> Option<Step> {
        match (self, step) {
            (Edition::Original, Step::Call(call)) if !call.background => match &call.action {
                Action::Write { key, .. } => Some(Step::Call(Call {
                    action: Action::Get { key: key.clone() },
                    ..call.clone()
                })),
                _ => None,
            },
            _ => None,
        }
    }

    /// The script with such a get after each put whose clock a later put takes for its context.
    pub fn adapt(self, script: &Script) -> Script {
        let mut steps = Vec::new();
        for (index, step) in script.steps.iter().enumerate() {
            let later = &script.steps[index + 1..];
            let read_back = self.read_back(step).filter(|get| later.first() != Some(get));
            steps.push(step.clone());
            steps.extend(read_back.filter(|_| is_built_on(step, later)));
        }
        script.with_steps(steps)
    }
}

fn is_built_on(put: &Step, later: &[Step]) -> bool {
    let Step::Call(Call { action: Action::Write { key, value: Some(value), .. }, .. }) = put else {
        return false;
    };
    later.iter().any(|step| match step {
        Step::Call(Call { action: Action::Write { key: other, context, .. }, .. }) => match context
        {
            Context::Over(values) => other == key && values.contains(value),
            Context::Remembered => other == key,
            Context::OfKey(source) => source == key,
            Context::Given(_) | Context::Found => false,
        },
        _ => false,
    })
}

#[test]
fn a_client_of_the_original_assignment_reads_the_clocks_that_it_needs() {
    let script: Script =
        "put k a at 0; put k b at 1 blind; put k c at 2 over a; put other d at 0".parse().unwrap();
    let adapted: Script =
        "put k a at 0; get k at 0; put k b at 1 blind; put k c at 2 over a; put other d at 0"
            .parse()
            .unwrap();
    assert_eq!(Edition::Original.adapt(&script), adapted);
    assert_eq!(Edition::Original.adapt(&adapted), adapted);
    assert_eq!(Edition::Ours.adapt(&script), script);
}
