"""Software reliability growth models, fitted to failure data by maximum likelihood."""
