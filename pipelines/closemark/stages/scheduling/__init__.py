"""What a scheduler needs: the outline of a night, its deadlines, and stages as tasks."""
