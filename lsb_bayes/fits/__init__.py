"""What does the user hold? A fit, which joins the results of a posterior to the tests that take more inference."""
