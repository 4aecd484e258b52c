"""Fault trees in the Open-PSA Model Exchange Format. Where it leaves a doubt, they mean what they do in SCRAM."""
