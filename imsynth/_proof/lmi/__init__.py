"""PICOS problems, and the solver layer beneath them. Nothing else imports PICOS."""
