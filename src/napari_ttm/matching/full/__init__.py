"""The method "full". `driver.py` takes the steps of docs/method.md in order."""
