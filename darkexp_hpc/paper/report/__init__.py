"""The paper's tables and figures, computed by both methods and set beside the printed ones."""
