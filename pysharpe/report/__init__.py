"""From events to text, data and pictures, and comparing transcripts."""
