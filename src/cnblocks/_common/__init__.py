"""What every layer needs: messages, checks of arguments, safe writing, memory limits and ordering."""
