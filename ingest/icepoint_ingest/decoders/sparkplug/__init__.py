"""Sparkplug B (ISO/IEC 20237)."""
