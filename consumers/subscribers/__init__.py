"""What `graphtide alerts` does with alerts: print them, or forward them."""
