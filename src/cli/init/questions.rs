//! Asks the user, one line at a time.

use std::io::{self, Write};

use crate::cli::{Failure, say};

pub struct Questions {
    /// Nothing is asked, and each proposal is taken.
    pub is_silent: bool,
}

impl Questions {
    /// An empty answer takes the proposal, and so does the end of the input. `None` if there is none.
    pub fn ask<T>(
        &self,
        question: &str,
        proposal: Option<String>,
        parse: impl Fn(&str) -> Result<T, &'static str>,
    ) -> Result<Option<T>, Failure> {
        loop {
            let shown = proposal.as_ref().map(|it| format!(" [{it}]")).unwrap_or_default();
            let answer = self.line(&format!("{question}{shown}"))?;
            let answer = Some(answer).filter(|answer| !answer.is_empty()).or(proposal.clone());
            match answer.as_deref().map(&parse).transpose() {
                Ok(value) => return Ok(value),
                Err(error) => say(error)?,
            }
        }
    }

    /// Only a yes is one.
    pub fn agrees(&self, question: &str) -> Result<bool, Failure> {
        let answer = self.line(&format!("\n{question} [y/N]"))?;
        Ok(["y", "yes"].contains(&&*answer.to_lowercase()))
    }

    /// An empty answer is a yes. So is anything else but a no.
    pub fn agrees_unless_told(&self, question: &str) -> Result<bool, Failure> {
        let answer = self.line(&format!("\n{question} [Y/n]"))?;
        Ok(!["n", "no"].contains(&&*answer.to_lowercase()))
    }

    fn line(&self, prompt: &str) -> Result<String, Failure> {
        let mut answer = String::new();
        if !self.is_silent {
            let mut output = io::stdout();
            write!(output, "{prompt} ")
                .and_then(|()| output.flush())
                .map_err(|_| Failure::OutputClosed)?;
            if io::stdin().read_line(&mut answer).map_err(Failure::failed)? == 0 {
                say("")?;
            }
        }
        Ok(answer.trim().into())
    }
}
